"""This package puts a controller behind HTTP: `app` has the routes, and `audit` records the decisions.

The routes need the ``serve`` extra.
"""

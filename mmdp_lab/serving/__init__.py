"""This package puts a controller behind HTTP.

A call arrives on one of the `connections`, must pass the `guards`, and is answered by a route of `app`, which `openapi`
describes. It is then counted in the `metrics` and written to the `log`. These modules need the ``serve`` extra.

`audit` records the decisions, `live_map` shows the latest one, and `simulation` drives a simulated fleet as a client.
"""

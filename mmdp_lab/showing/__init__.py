"""This package presents results as tables, charts and HTML pages.

`tables` and `bench_tables` turn a summary into rows of text, and are quick to import. `report`, `bench_report` and
`plan_report` each fill the template of `page` with those rows and with charts. `charts` draws a comparison's charts,
and `style` gives all charts their look.
"""

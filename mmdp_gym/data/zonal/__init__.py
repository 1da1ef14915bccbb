"""This package imports a zonal city, which has demand and travel times between zones in place of trips and streets.

`rl4amod` reads a scenario file of that benchmark. `counts` reads a table of counts and a table of travel times, each
of which `matrices` parses. Both return the `ZonalCity` of `city`, which turns it into a scenario with a node and a
station for each zone. `layout` gives the zones their positions.
"""

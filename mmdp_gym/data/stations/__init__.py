"""This package reads files of stations and zones, and finds the stations that trips refer to.

`reading` turns a file into `Stations`. When trips have ids or names in place of coordinates, `keys` decides which
column of the station file they refer to, and `StationIndex` in `reading` looks up each trip's station.
"""

"""This package holds the tables that follow from a scenario's roads and stations, whatever happens in an episode.

`routes` finds the fastest routes between any two nodes. `station_tables` holds the times to the stations, and the rules
on a battery's range. The kernel and the compiled policies read the same tables.
"""

"""This package reads street networks in the formats that cities and simulators publish.

`formats` picks a reader for a path: `graphml`, `osm`, `simulators`, `street_lines` or `graph_tables`. Every reader
returns the `Streets` record of `streets`, where `build_network` turns it into a `RoadNetwork`. The readers share
`edge_columns`, `directions`, `way_kinds` and `units` for the meaning of columns, `polylines` to cut lines into edges,
and `osm_rules` for access. `street_lines` leaves Overture's segments to `overture`.
Without a file, `osm_download` fetches the streets or `grid` invents them.
"""

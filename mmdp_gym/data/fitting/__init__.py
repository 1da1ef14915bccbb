"""This package fits a scenario's demand, days, stations, fleet and traffic to recorded trips.

`cities` keeps the main city of an export, and `snapping` puts its trips on the network's nodes as `Requests`. `days`
splits those into the history and the days to replay, with `recorded_hours` telling which hours the export really
covers. `demand` and `traffic` are then fitted to the history alone, and so are `round_trips`. `service_area` cuts the
import to an area, whose nodes `needed_streets` chooses.
"""

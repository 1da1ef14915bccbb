"""Read an operator's trips, stations and street network, and make a scenario of them.

`importing` runs the whole import. `tables` reads any file of rows as columns of text, and `geo` handles coordinates and
polygons. On top of those two, `trips`, `stations` and `roads` each read one kind of input. `fitting` then puts the
trips on the network, and fits demand, stations, the fleet's size and traffic to them. `zonal` imports a city that
comes as demand and travel times between zones, and has neither trips nor streets. `updating` fits the history of an
existing scenario to new trips.

A function that makes a choice for the user takes a list called ``notes``, and appends a sentence that explains the
choice. The thresholds in this package are heuristics that were set by hand, unless a comment gives another reason.
"""

from mmdp_gym.data.importing import Imported, import_scenario
from mmdp_gym.data.roads.formats import read_network
from mmdp_gym.data.stations.reading import Stations, read_stations
from mmdp_gym.data.trips.reading import Trips, read_trips

__all__ = ["Imported", "Stations", "Trips", "import_scenario", "read_network", "read_stations", "read_trips"]

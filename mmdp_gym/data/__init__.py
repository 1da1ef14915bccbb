"""Reading operators' trips, stations and street networks, and making a scenario of them."""

from mmdp_gym.data.importing import Imported, import_scenario
from mmdp_gym.data.roads.formats import read_network
from mmdp_gym.data.stations.reading import Stations, read_stations
from mmdp_gym.data.trips.reading import Trips, read_trips

__all__ = ["Imported", "Stations", "Trips", "import_scenario", "read_network", "read_stations", "read_trips"]

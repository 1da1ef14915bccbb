"""The one simulation kernel, and the tables and state that it runs on.

This is the engine's front door: the built-in policies import these names, and none of the modules behind them.
Of them, `Observation` and `ServiceArea` are public, through `mmdp_gym`.
"""

from mmdp_gym.engine.batches import as_batch, checked_batch
from mmdp_gym.engine.estimates import (
    arrival_s,
    can_serve,
    clear_loads,
    drives_to_customer,
    range_needed_s,
    times_to_stations,
)
from mmdp_gym.engine.kernel.observation import Observation, observation_space
from mmdp_gym.engine.maps.routes import Routes, travel_time
from mmdp_gym.engine.maps.station_tables import StationTables, nearest_with_room
from mmdp_gym.engine.observation_buffer import ObservationBuffer, has_fast_path
from mmdp_gym.engine.rollouts import Rollouts, observe_history
from mmdp_gym.engine.service_area import AreaTables, ServiceArea
from mmdp_gym.engine.targets import held_station
from mmdp_gym.world.limits import MAX_VEHICLES
from mmdp_gym.world.traffic import hourly_travel_factors

__all__ = ["AreaTables", "Observation", "ObservationBuffer", "Rollouts", "ServiceArea", "as_batch", "observe_history"]
__all__ += ["MAX_VEHICLES", "checked_batch", "has_fast_path", "hourly_travel_factors", "observation_space"]
# For compiled policies:
__all__ += ["Routes", "StationTables", "can_serve", "clear_loads", "held_station", "nearest_with_room"]
__all__ += ["arrival_s", "drives_to_customer", "range_needed_s", "times_to_stations", "travel_time"]

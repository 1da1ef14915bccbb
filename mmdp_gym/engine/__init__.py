"""The engine is the one simulation kernel, with the tables and the state that it runs on.

The built-in policies import the names that are listed here, and none of the modules behind them. Python code asks an
`AreaTables` for travel times, and compiled code asks the functions of ``estimates.py``. Of these names, only
`Observation` and `ServiceArea` are public, through `mmdp_gym`.
"""

from mmdp_gym.engine.batches import as_batch, checked_batch
from mmdp_gym.engine.estimates import (
    arrival_s,
    can_serve,
    clear_loads,
    drive_to_station,
    drives_to_customer,
    held_station,
    in_traffic_s,
    longest_job_s,
    nearest_station,
    range_needed_s,
    times_to_stations,
)
from mmdp_gym.engine.kernel.observation import Observation, observation_space
from mmdp_gym.engine.maps.routes import Routes
from mmdp_gym.engine.maps.station_tables import StationTables, nearest_with_room
from mmdp_gym.engine.observation_buffer import ObservationBuffer, has_fast_path
from mmdp_gym.engine.rollouts import Rollouts, observe_history
from mmdp_gym.engine.service_area import AreaTables, ServiceArea
from mmdp_gym.world.limits import MAX_VEHICLES

__all__ = ["AreaTables", "Observation", "ObservationBuffer", "Rollouts", "ServiceArea", "as_batch", "observe_history"]
__all__ += ["MAX_VEHICLES", "checked_batch", "has_fast_path", "observation_space"]
# For compiled policies:
__all__ += ["Routes", "StationTables", "can_serve", "clear_loads", "held_station", "nearest_with_room"]
__all__ += ["arrival_s", "drive_to_station", "drives_to_customer", "in_traffic_s", "times_to_stations"]
__all__ += ["longest_job_s", "nearest_station", "range_needed_s"]

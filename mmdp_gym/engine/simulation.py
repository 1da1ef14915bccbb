"""`Simulation` runs a batch of worlds on the kernel. Both environments, the warm-up and rollouts are built on it."""

from functools import partial
from itertools import pairwise
from threading import get_ident
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.demand import demand_tables, most_requests
from mmdp_gym.engine.kernel.observation import empty_observation
from mmdp_gym.engine.kernel.options.tables import Options, make_options, needs_options
from mmdp_gym.engine.kernel.options.traffic import factor_to_station
from mmdp_gym.engine.kernel.state import FINISHED, NOBODY, SEEDED, UNSEEDED, Model, Rules, empty_state, make_rules
from mmdp_gym.engine.kernel.step import START, STEP, STEP_OR_RESTART, Job, run
from mmdp_gym.engine.maps.routes import is_complete, routes_for
from mmdp_gym.engine.maps.station_tables import RESERVE_M
from mmdp_gym.engine.range_check import checked_tables
from mmdp_gym.engine.targets import reach
from mmdp_gym.engine.threads import run_together
from mmdp_gym.errors import InputError, check_count, check_number
from mmdp_gym.jit import bind, compiled_in_place
from mmdp_gym.world.limits import MAX_REQUESTS
from mmdp_gym.world.scenario import Scenario

_VEHICLES_PER_THREAD = 1500  # less work than this does not repay waking a thread
_HEAD_START_VEHICLES = 330  # the calling thread takes so many more, since it works while the others wake


def _split_worlds(scenario: Scenario, n_worlds: int, threads: int) -> list[tuple[int, int]]:
    """Return a range of worlds for each thread that is worth using. Routes that are found on demand allow only one."""
    threads = min(threads, n_worlds * scenario.n_vehicles // _VEHICLES_PER_THREAD, n_worlds)
    if threads <= 1 or not is_complete(scenario.network):
        return [(0, n_worlds)]
    ends = np.linspace(_HEAD_START_VEHICLES // scenario.n_vehicles, n_worlds, threads + 1).astype(int).tolist()[1:]
    return list(pairwise([0, *ends]))


@compiled_in_place
def _start_drives(options: Options, episodes: NDArray[np.void], vehicles: NDArray[np.void], row: int) -> None:
    """Give each vehicle of a world the travel factor of the drive to its station, at which it has not yet parked."""
    for vehicle in vehicles[row]:
        extra = options.vehicles[row, vehicle.number]
        extra.goal_factor = factor_to_station(options, episodes[row], vehicle, vehicle.station)
        extra.parked_s = np.inf


class Simulation:
    """A simulation steps ``n_worlds`` independent copies of one scenario together. Call `reset`, and then `step`.

    Parameters
    ----------
    reward_scale, distance_cost, cancel_cost
        The terms of the reward, as `DispatchEnv` describes them.
    restart
        Whether a finished world starts its next episode at the following step. Otherwise it stays as it ended.
    threads
        The most threads to use.
    past_requests
        How many requests each world needs room for besides those that an episode draws. There is always room for a
        full window, with which a rollout may start.

    Attributes
    ----------
    state, seen
        The worlds' `State`, and their latest `Observation`. Every step overwrites these arrays.
    options
        The `Options`, or None if the scenario needs none.
    shape
        (worlds, N), which is the shape of the actions.
    """

    def __init__(
        self,
        scenario: Scenario,
        n_worlds: int = 1,
        *,
        reward_scale: float = 0.01,
        distance_cost: float = 0.0,
        cancel_cost: float = 0.0,
        restart: bool = False,
        threads: int = 1,
        past_requests: int = 0,
    ) -> None:
        self.scenario = scenario
        self.rules = make_rules(
            scenario,
            check_number("reward_scale", reward_scale, above=True),
            check_number("distance_cost", distance_cost),
            check_number("cancel_cost", cancel_cost),
        )
        self.demand = demand_tables(scenario)
        max_requests = most_requests(scenario) + max(scenario.n_slots, past_requests)
        if check_count("num_envs", n_worlds) * max_requests > MAX_REQUESTS:
            raise InputError(
                f"{n_worlds:,} episode(s) of up to {max_requests:,} requests exceed the limit of {MAX_REQUESTS:,}. "
                "Use fewer environments, a shorter horizon or a longer request interval."
            )
        self.state = empty_state(scenario, n_worlds, max_requests)
        self.options = make_options(scenario, n_worlds, logged=False) if needs_options(scenario) else None
        self.seen = empty_observation(scenario, n_worlds)
        self.shape = (n_worlds, scenario.n_vehicles)
        self._mode = STEP_OR_RESTART if restart else STEP
        self._ranges = _split_worlds(scenario, n_worlds, check_count("threads", threads))
        self._bind()

    def _bind(self) -> None:
        """Prepare the calls of the kernel: ``_start`` starts episodes, and ``_step`` steps all worlds."""
        self._routes_owner = None if is_complete(self.scenario.network) else get_ident()
        no_actions = np.zeros(self.shape, np.int64)
        model = Model(self.rules, checked_tables(self.scenario), routes_for(self.scenario.network))
        job = partial(Job, model, self.demand, self.options, self.state, self.seen)
        self._start = partial(bind(run, job(START, 0, self.shape[0]), no_actions), no_actions)
        steps = [bind(run, job(self._mode, first, last), no_actions) for first, last in self._ranges]
        self._step = steps[0] if len(steps) == 1 else partial(run_together, steps)

    def _use_own_routes(self) -> None:
        """Bind the kernel again if another thread calls, since a large network's routes belong to one thread."""
        if self._routes_owner is not None and self._routes_owner != get_ident():
            self._bind()

    def set_rules(self, rules: Rules) -> None:
        self.rules = rules
        self._bind()

    def log_legs(self) -> Options:
        """Log the vehicles' legs from the next reset on, and return the `Options` that hold the log."""
        self.options = make_options(self.scenario, self.shape[0], logged=True)
        self._bind()
        return self.options

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """These are all the arrays that change during an episode."""
        return *self.state, *(self.options.state if self.options else ()), *self.seen

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_start", "_step")}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._bind()

    def reset(self, keys: dict[int, int | None]) -> None:
        """Start the worlds whose rows are in ``keys``, each from its key. None stands for the world's next episode."""
        episodes = self.state.episode
        for row, key in keys.items():
            episodes["phase"][row] = UNSEEDED if key is None else SEEDED
            if key is not None:
                episodes["key"][row] = key
        self._use_own_routes()
        self._start()

    def move_fleet(self, row: int, nodes: NDArray[np.int32]) -> None:
        """Put the vehicles of a newly started world at these nodes. Each heads for its nearest station with room."""
        tables = checked_tables(self.scenario)
        vehicles = self.state.vehicles[row]
        load = self.state.load[row]
        in_service = self.seen.vehicle_in_service[row] > 0
        load[:] = np.where(self.seen.station_open[row], 0, len(vehicles))
        stations = tables.places["nearest_station"][nodes]
        for i in np.flatnonzero(in_service):
            stations[i] = np.where(load < tables.capacity, tables.to_station_s[nodes[i]], np.inf).argmin()
            load[stations[i]] += 1
        needed_m = tables.to_station_s[nodes, stations].astype(float) * self.rules.top_speed_m_s + RESERVE_M
        if self.scenario.destinations_known and needed_m.max() > self.rules.full_charge_m:
            raise InputError(
                f"A full battery does not last from node {nodes[needed_m.argmax()]} to a station. "
                "Choose vehicle_nodes nearer to the stations."
            )
        vehicles["tail"] = vehicles["node"] = vehicles["free_node"] = nodes
        vehicles["station"] = np.where(in_service, stations, NOBODY)
        vehicles["goal"] = np.where(in_service, tables.stations[stations], nodes)
        if self.options:
            _start_drives(self.options, self.state.episode, self.state.vehicles, row)
        self.seen.vehicle_node[row] = self.seen.vehicle_free_node[row] = nodes
        self.seen.vehicle_target[row] = stations
        self.seen.station_room[row] = np.maximum(tables.capacity - load, 0)

    def truncate(self, chosen: NDArray[np.bool_]) -> None:
        """End the episodes of the worlds in a (worlds,) mask where they are."""
        self.state.episode["phase"][chosen] = FINISHED

    def step(self, actions: NDArray[np.integer]) -> int:
        """Apply (worlds, N) targets, and return how many worlds finished. If a target is bad, no world moves."""
        actions = np.ascontiguousarray(actions, np.int64)
        if actions.shape != self.shape:
            raise ValueError(f"Expected actions of shape {self.shape}, not {actions.shape}.")
        self._use_own_routes()
        finished = self._step(actions)
        if finished < 0:
            outside = actions[(actions < 0) | (actions >= self.scenario.n_targets)]
            raise InputError(
                f"The action holds target {outside[0]}, outside the action space. Targets 0 to "
                f"{self.scenario.n_stations - 1} are stations, and up to {self.scenario.n_targets - 1} are customers."
            )
        return finished

    def allowed_targets(self) -> NDArray[np.bool_]:
        """Return a (worlds, N, targets) mask of the targets that exist and that each vehicle may take."""
        return reach(self.scenario, self.seen, self.scenario.n_slots)[1]

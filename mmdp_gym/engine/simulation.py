"""A batch of worlds on the kernel. Both environments, the warm-up and rollouts are built on this."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from threading import get_ident
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array, ArrayLike
from mmdp_gym.engine.kernel.draws import make_source, most_requests
from mmdp_gym.engine.kernel.observation import empty_observation
from mmdp_gym.engine.kernel.options.paces import pace_to_station
from mmdp_gym.engine.kernel.options.tables import Options, make_options, needs_options
from mmdp_gym.engine.kernel.state import FINISHED, NOBODY, SEEDED, UNSEEDED, empty_state, make_rules
from mmdp_gym.engine.kernel.step import HOLD, START, STEP, run
from mmdp_gym.engine.maps.routes import is_complete, routes_for
from mmdp_gym.engine.maps.station_tables import station_tables
from mmdp_gym.engine.threads import Call, run_together
from mmdp_gym.errors import InputError, check_count, check_number
from mmdp_gym.jit import bind, compiled_in_place
from mmdp_gym.world.limits import MAX_REQUESTS
from mmdp_gym.world.scenario import Scenario

REWARD_SCALE = 0.01
_VEHICLES_PER_THREAD = 1500  # less work than this does not repay waking a thread
_HEAD_START = 330  # vehicles


@compiled_in_place
def _set_first_paces(options: Options, episodes: Array, vehicles: Array, b: int) -> None:
    for vehicle in vehicles[b]:
        options.vehicles[b, vehicle.number].pace = pace_to_station(options, episodes[b], vehicle, vehicle.station)
        options.vehicles[b, vehicle.number].parked_s = np.inf


class Simulation:
    """``n_worlds`` episodes of one scenario, stepped together.

    `state` and `seen` are buffers that every step reuses. With ``restart``, a finished
    world starts its next episode at the following step. Without, it stays as it ended.
    """

    def __init__(
        self,
        scenario: Scenario,
        n_worlds: int = 1,
        *,
        reward_scale: float = REWARD_SCALE,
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
        self.source = make_source(scenario)
        # A rollout starts with a window of customers already waiting.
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
        self._mode = STEP if restart else HOLD
        worth_it = n_worlds * scenario.n_vehicles // _VEHICLES_PER_THREAD if is_complete(scenario.network) else 1
        self._threads = max(1, min(check_count("threads", threads), worth_it, n_worlds))
        # The calling thread takes more, because the others must wake first and it should not have to.
        head_start = _HEAD_START // scenario.n_vehicles if self._threads > 1 else 0
        ends = np.linspace(head_start, n_worlds, self._threads + 1).astype(int).tolist()[1:]
        self.parts = list(pairwise([0, *ends]))  # each thread's range of worlds
        self._bind()

    def _bind(self) -> None:
        """A large network's routes belong to one thread, so the kernel is bound anew when another calls it."""
        self._thread = None if is_complete(self.scenario.network) else get_ident()
        no_actions = np.zeros(self.shape, np.int64)
        tables = station_tables(self.scenario), routes_for(self.scenario.network)
        shared = self.rules, *tables, self.source, self.options, self.state, self.seen
        self._start = partial(bind(run, (*shared, (START, 0, self.shape[0])), no_actions), no_actions)
        self._steps = [bind(run, (*shared, (self._mode, *part)), no_actions) for part in self.parts]

    def _follow_thread(self) -> None:
        if self._thread is not None and self._thread != get_ident():
            self._bind()

    def pay_as(self, other: "Simulation") -> None:
        """Take over its rewards."""
        self.rules = other.rules
        self._bind()

    def log_legs(self) -> None:
        """From the next reset on."""
        self.options = make_options(self.scenario, self.shape[0], logged=True)
        self._bind()

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        """All that changes in an episode."""
        return *self.state, *(self.options.state if self.options else ()), *self.seen

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_start", "_steps")}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._bind()

    def reset(self, keys: dict[int, int | None]) -> None:
        """Start the given worlds, each from its key or, with None, at the episode after its last."""
        episodes = self.state.episode
        for b, key in keys.items():
            episodes["phase"][b] = UNSEEDED if key is None else SEEDED
            if key is not None:
                episodes["key"][b] = key
        self._follow_thread()
        self._start()

    def move_fleet(self, b: int, nodes: ArrayLike) -> None:
        """Put the vehicles of a world that has just started at these nodes. Each heads for its nearest free station."""
        tables = station_tables(self.scenario)
        vehicles = self.state.vehicles[b]
        load = self.state.load[b]
        in_service = self.seen.vehicle_in_service[b] > 0
        load[:] = np.where(self.seen.station_open[b], 0, len(vehicles))
        stations = tables.places["nearest_station"][nodes]
        for i in np.flatnonzero(in_service):
            stations[i] = np.where(load < tables.capacity, tables.to_station_s[nodes[i]], np.inf).argmin()
            load[stations[i]] += 1
        vehicles["tail"] = vehicles["node"] = vehicles["free_node"] = nodes
        vehicles["station"] = np.where(in_service, stations, NOBODY)
        vehicles["goal"] = np.where(in_service, tables.stations[stations], nodes)
        if self.options:
            _set_first_paces(self.options, self.state.episode, self.state.vehicles, b)
        self.seen.vehicle_node[b] = self.seen.vehicle_free_node[b] = nodes
        self.seen.vehicle_target[b] = stations
        self.seen.station_room[b] = np.maximum(tables.capacity - load, 0)

    def cut_short(self, chosen: NDArray[np.bool_]) -> None:
        """End these worlds' episodes where they are."""
        self.state.episode["phase"][chosen] = FINISHED

    def step(self, actions: NDArray[Any], wrappers: Sequence[Call] = ()) -> int:
        """Apply (worlds, N) integer actions. Returns how many worlds finished.

        ``wrappers`` has a function for each of `parts`, which its thread calls with the kernel and the actions.
        """
        actions = np.ascontiguousarray(actions, np.int64)
        if actions.shape != self.shape:
            raise ValueError(f"Expected actions of shape {self.shape}, not {actions.shape}.")
        if self._thread is not None:
            self._follow_thread()
        if wrappers:
            finished = run_together(list(map(partial, wrappers, self._steps)), actions)
        else:
            finished = self._steps[0](actions) if self._threads == 1 else run_together(self._steps, actions)
        if finished < 0:
            self._refuse(actions)
        return finished

    def _refuse(self, actions: NDArray[Any]) -> NoReturn:
        outside = actions[(actions < 0) | (actions >= self.scenario.n_targets)]
        raise InputError(
            f"The action holds target {outside[0]}, outside the action space. Targets 0 to "
            f"{self.scenario.n_stations - 1} are stations, and up to {self.scenario.n_targets - 1} are customers."
        )

"""A batch of worlds on the kernel. Both environments, the warm-up and rollouts are built on this."""

from functools import partial
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.draws import make_source, most_requests
from mmdp_gym.engine.kernel.observation import empty_observation
from mmdp_gym.engine.kernel.state import FINISHED, SEEDED, UNSEEDED, empty_state, make_rules
from mmdp_gym.engine.kernel.step import HOLD, START, STEP, run
from mmdp_gym.engine.maps.routes import is_complete, routes_for
from mmdp_gym.engine.maps.station_tables import station_tables
from mmdp_gym.engine.threads import Call, run_together
from mmdp_gym.errors import InputError, check_count, check_number
from mmdp_gym.jit import bind
from mmdp_gym.world.limits import MAX_REQUESTS
from mmdp_gym.world.scenario import Scenario

REWARD_SCALE = 0.01
_VEHICLES_PER_THREAD = 1500  # less work than this does not repay waking a thread
_HEAD_START = 330  # vehicles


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
        max_requests = most_requests(self.source, scenario.horizon_s) + scenario.n_slots
        if check_count("num_envs", n_worlds) * max_requests > MAX_REQUESTS:
            raise InputError(
                f"{n_worlds:,} episode(s) of up to {max_requests:,} requests exceed the limit of {MAX_REQUESTS:,}. "
                "Use fewer environments, a shorter horizon or a longer request interval."
            )
        self.state = empty_state(scenario, n_worlds, max_requests)
        self.seen = empty_observation(scenario, n_worlds)
        self.shape = (n_worlds, scenario.n_vehicles)
        self._mode = STEP if restart else HOLD
        worth_it = n_worlds * scenario.n_vehicles // _VEHICLES_PER_THREAD if is_complete(scenario.network) else 1
        self._threads = max(1, min(check_count("threads", threads), worth_it, n_worlds))
        self._bind()

    def _arguments(self, mode: int) -> list[tuple[Any, ...]]:
        """The kernel's, for each thread."""
        world = self.scenario
        n_worlds = self.shape[0]
        # The calling thread takes more, because the others must wake first and it should not have to.
        head_start = _HEAD_START // world.n_vehicles * (self._threads > 1)
        ends = np.linspace(head_start, n_worlds, self._threads + 1).astype(int).tolist()[1:]
        shared = self.rules, station_tables(world), routes_for(world.network), self.source, self.state, self.seen
        return [(*shared, (mode, *part)) for part in pairwise([0, n_worlds] if mode == START else [0, *ends])]

    def _bind(self) -> None:
        no_actions = np.zeros(self.shape, np.int64)
        self._start = partial(bind(run, self._arguments(START)[0], no_actions), no_actions)
        self._steps = [bind(run, arguments, no_actions) for arguments in self._arguments(self._mode)]

    def bound(self, function: Any, more: Any, *examples: Any) -> list[Call]:
        """For `step_with`: a compiled function whose box holds the kernel's arguments and ``more``."""
        no_actions = np.zeros(self.shape, np.int64)
        return [bind(function, (arguments, more), no_actions, *examples) for arguments in self._arguments(self._mode)]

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
        self._start()

    def move_fleet(self, b: int, nodes: Any) -> None:
        """Put the vehicles of a world that has just started at these nodes. Each heads for its nearest free station."""
        tables = station_tables(self.scenario)
        vehicles = self.state.vehicles[b]
        load = self.state.load[b]
        load[:] = 0
        for i, node in enumerate(nodes):
            vehicles["station"][i] = np.where(load < tables.capacity, tables.to_station_s[node], np.inf).argmin()
            load[vehicles["station"][i]] += 1
        vehicles["tail"] = vehicles["node"] = vehicles["free_node"] = nodes
        vehicles["goal"] = tables.stations[vehicles["station"]]
        self.seen.vehicle_node[b] = self.seen.vehicle_free_node[b] = nodes
        self.seen.vehicle_target[b] = vehicles["station"]
        self.seen.station_room[b] = tables.capacity - load

    def cut_short(self, chosen: NDArray[np.bool_]) -> None:
        """End these worlds' episodes where they are."""
        self.state.episode["phase"][chosen] = FINISHED

    def step(self, actions: NDArray[Any]) -> int:
        """Apply (worlds, N) integer actions. Returns how many worlds finished."""
        return self.step_with(self._steps, actions)

    def step_with(self, calls: list[Call], actions: NDArray[Any], *more: Any) -> int:
        actions = np.ascontiguousarray(actions, np.int64)
        if actions.shape != self.shape:
            raise ValueError(f"Expected actions of shape {self.shape}, not {actions.shape}.")
        finished = calls[0](actions, *more) if self._threads == 1 else run_together(calls, actions, *more)
        if finished < 0:
            self._refuse(actions)
        return finished

    def _refuse(self, actions: NDArray[Any]) -> NoReturn:
        outside = actions[(actions < 0) | (actions >= self.scenario.n_targets)]
        raise InputError(
            f"The action holds target {outside[0]}, outside the action space. Targets 0 to "
            f"{self.scenario.n_stations - 1} are stations, and up to {self.scenario.n_targets - 1} are customers."
        )

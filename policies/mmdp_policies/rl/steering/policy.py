"""An agent that acts once a period, as a policy for ``MMDP-v0``."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.aliases import ScenarioOrEnv
from mmdp_gym.engine import Observation
from mmdp_policies.dispatchers.base import Dispatcher, guarded
from mmdp_policies.dispatchers.memory import PerThread
from mmdp_policies.rl.steering.controls import Control
from mmdp_policies.rl.steering.features import Features, Watch, town_of

MakeControl = Callable[[Scenario, int, int], Control]
# From the features and a state, which is None at an episode's start, to the action and the next state.
Act = Callable[[Features, Any], tuple[NDArray[np.float32], Any]]


class _Batch:
    def __init__(self, scenario: Scenario, make_control: MakeControl, n_rows: int, n_slots: int) -> None:
        self.watch = Watch(town_of(scenario), n_rows, n_slots)
        self.control = make_control(scenario, n_rows, n_slots)
        self.states: list[Any] = [None] * n_rows


class SteeredPolicy(Dispatcher):
    _knows_outages = True

    def __init__(self, scenario: ScenarioOrEnv, act: Act, make_control: MakeControl, max_stations: int | None) -> None:
        super().__init__(scenario)
        self._act = act
        self._max_stations = max_stations
        self._batches = PerThread(partial(_Batch, self.scenario, make_control))

    def _forget(self, rows: NDArray[np.bool_]) -> None:
        if batch := self._batches.peek():
            batch.watch.window.forget(rows)
            batch.control.forget(rows)

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        batch = self._batches.get(*seen.customer_node.shape)
        watch = batch.watch
        for b in np.flatnonzero(watch.is_due).tolist() if watch.note(seen) else ():
            state = None if watch.is_starting(b) else batch.states[b]
            action, batch.states[b] = self._act(watch.features(seen, b, self._max_stations), state)
            batch.control.steer(b, action)
        return batch.control.assign(seen)

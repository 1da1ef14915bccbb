"""This module has the control of ``MMDP-B1-v0``. It defines a published id, so its results must not change."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.errors import check_flag, check_names
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.paper.decisions import Decisions
from mmdp_policies.dispatchers.paper.qubo_policy import preset
from mmdp_policies.dispatchers.paper.weights import PRESETS
from mmdp_policies.rl.control import Control, Pending, checked_actions

_PREVIEWS = (0.3, 0.0, 0.03, 0.1, 1.0)  # The paper's B1 is first. The others are shown as differences from it.
_LIMIT = 10.0


class B1Control(Control):
    """`B1Env` describes the spaces. ``options`` go to the dispatcher."""

    action_space: spaces.Box

    def __init__(self, scenario: Scenario, formulation: str, scale_tau: bool, options: dict[str, Any]) -> None:
        check_names("formulation with a B1", [formulation], PRESETS)
        self.dispatcher = preset(formulation, scenario, **options)
        self._scale_tau = check_flag("scale_tau", scale_tau)
        per_station = scenario.n_stations if scale_tau else 0
        self.observation_space = spaces.Box(-_LIMIT, _LIMIT, (5 + 3 * len(_PREVIEWS) + 2 * per_station,))
        self.action_space = spaces.Box(0.0, 1.0, (1 + per_station,))

    def observe(self, seen: Observation, state: EpisodeState) -> Pending:
        decisions = self.dispatcher.prepare(seen, state)
        unit_s = self.dispatcher.history.theta_c
        n_vehicles = seen.vehicle_node.shape[1]
        previews = [self._preview(decisions._replace(b1=np.full_like(decisions.b1, b1))) for b1 in _PREVIEWS]
        features = [
            seen.waiting[:, 0] / n_vehicles,
            seen.vehicle_occupied.mean(axis=1),
            seen.vehicle_needs_target.any(axis=1),
            seen.vehicle_free_in_s.mean(axis=1) / unit_s,
            decisions.tau.sum(axis=1) / n_vehicles,
            previews[0] / n_vehicles,
            *(preview - previews[0] for preview in previews[1:]),
        ]
        if self._scale_tau:
            features += [decisions.tau, self._loads(seen.vehicle_target)]
        shown = np.column_stack(features).clip(-_LIMIT, _LIMIT).astype(np.float32)
        return Pending(seen, range(len(shown)), shown, decisions)

    def _loads(self, targets: NDArray[Any]) -> NDArray[np.int64]:
        return (targets[:, :, None] == np.arange(self.dispatcher.scenario.n_stations)).sum(axis=1)

    def _preview(self, decisions: Decisions) -> NDArray[np.float64]:
        """Return the exact optimum's time to customers, its time to stations, and its squared misfit with τ."""
        columns = self.dispatcher.model.best_columns(decisions)
        times_s = np.take_along_axis(decisions.found.times_s, columns[..., None], axis=2)[..., 0]
        times = times_s / self.dispatcher.history.theta_c
        serving = columns >= decisions.tau.shape[1]
        misfit = ((decisions.tau - self._loads(columns)) ** 2).sum(axis=1)
        return np.column_stack([(times * serving).sum(axis=1), (times * ~serving).sum(axis=1), misfit])

    def assign(self, pending: Pending, actions: ArrayLike, state: EpisodeState) -> NDArray[np.int64]:
        actions = checked_actions(actions, state.n_rows, self.action_space)
        decisions: Decisions = pending.prepared
        tau = decisions.tau * 2 * actions[:, 1:] if self._scale_tau else decisions.tau
        return self.dispatcher.assign(decisions._replace(tau=tau, b1=actions[:, 0].astype(float)), state)

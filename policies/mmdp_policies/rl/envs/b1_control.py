"""Steering a QUBO dispatcher by its B1: what the agent sees, and what its action does."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.aliases import ArrayLike
from mmdp_gym.engine import Observation
from mmdp_gym.errors import InputError, check_flag, check_names
from mmdp_policies.dispatchers.paper.decisions import Decisions
from mmdp_policies.dispatchers.paper.qubo_policy import preset
from mmdp_policies.dispatchers.paper.weights import PRESETS

_PREVIEWS = (0.3, 0.0, 0.03, 0.1, 1.0)  # the paper's B1 first: the others are shown as differences from it
_LIMIT = 10.0


class B1Control:
    """`B1Env` describes the spaces. ``options`` go to the dispatcher."""

    def __init__(self, scenario: Scenario, formulation: str, scale_tau: bool, options: dict[str, Any]) -> None:
        check_names("formulation with a B1", [formulation], PRESETS)
        self.dispatcher = preset(formulation, scenario, **options)
        self._scale_tau = check_flag("scale_tau", scale_tau)
        per_station = scenario.n_stations * self._scale_tau
        self.observation_space = spaces.Box(-_LIMIT, _LIMIT, (5 + 3 * len(_PREVIEWS) + 2 * per_station,))
        self.action_space = spaces.Box(0.0, 1.0, (1 + per_station,))

    def observe(self, seen: Observation) -> tuple[Decisions, NDArray[np.float32]]:
        """The decisions that wait for an action, and their features."""
        decisions = self.dispatcher.prepare(seen)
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
        return decisions, np.column_stack(features).clip(-_LIMIT, _LIMIT).astype(np.float32)

    def _loads(self, targets: NDArray[Any]) -> NDArray[np.int64]:
        return (targets[:, :, None] == np.arange(self.dispatcher.scenario.n_stations)).sum(axis=1)

    def _preview(self, decisions: Decisions) -> NDArray[np.float64]:
        """What the exact solver would give: the time to customers and to stations, and the misfit with τ."""
        columns = self.dispatcher.best_columns(decisions)
        times_s = np.take_along_axis(decisions.found.times_s, columns[..., None], axis=2)[..., 0]
        times = times_s / self.dispatcher.history.theta_c
        serving = columns >= decisions.tau.shape[1]
        misfit = ((decisions.tau - self._loads(columns)) ** 2).sum(axis=1)
        return np.column_stack([(times * serving).sum(axis=1), (times * ~serving).sum(axis=1), misfit])

    def act(self, decisions: Decisions, actions: ArrayLike) -> NDArray[np.int64]:
        """The dispatcher's assignments under a batch of actions."""
        actions = np.asarray(actions)
        shape = (len(decisions.b1), *self.action_space.shape)
        if actions.shape != shape or actions.dtype.kind not in "fiu" or not ((actions >= 0) & (actions <= 1)).all():
            raise InputError(f"The action is outside the action space: give {shape[1]} number(s) from 0 to 1.")
        tau = decisions.tau * 2 * actions[:, 1:] if self._scale_tau else decisions.tau
        return self.dispatcher.assign(decisions._replace(tau=tau, b1=actions[:, 0].astype(float)))

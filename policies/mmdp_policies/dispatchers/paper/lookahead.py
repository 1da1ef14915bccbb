"""The policy ``lookahead`` improves the assignments of ``pickup`` by rollouts."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation, Rollouts
from mmdp_gym.errors import InputError, check_count, check_number
from mmdp_policies.dispatchers.base import BuiltInDispatcher, seed_for
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.outages import refuse_outages
from mmdp_policies.dispatchers.paper.qubo_policy import preset

_MOST_VEHICLES = 100
# These were set by hand.
_DRAWS = 64  # So many disturbed problems are solved to find candidates.
_TIME_NOISE = 0.5  # The strongest noise on a time, in θ_c.
_TAU_NOISE = 0.7  # The strongest noise on log τ.
_BUSY = 0.7  # A vehicle that is free later than this, in θ_c, counts as busy for long.
_FINALISTS = 3


class Lookahead(BuiltInDispatcher):
    """This policy plays ``pickup``'s assignment and some near it forward, against futures drawn from history.

    Half of the budget goes to all candidates, and the rest to the best few, on new futures. ``pickup``'s
    own assignment stands unless another beats it by more than its standard error times ``caution``.

    Parameters
    ----------
    rollouts
        The budget of a decision. It is a count and not a time, so that results repeat on any machine.
    candidates
        The most assignments to try.
    horizon_s
        How far a rollout runs. By default 2.75 θ_c.
    caution
        By how many standard errors another assignment must be better.
    seed
        Together with the observation, it seeds the disturbances and the futures.
    """

    batch_size = 1

    def __init__(
        self,
        scenario: Scenario,
        rollouts: int = 720,
        candidates: int = 10,
        horizon_s: float | None = None,
        caution: float = 0.5,
        seed: int = 0,
    ) -> None:
        super().__init__(scenario)
        refuse_outages(scenario, "lookahead", "its rollouts cannot tell how long they last")
        if scenario.n_vehicles > _MOST_VEHICLES:
            raise InputError(
                "lookahead plays hundreds of futures per decision, "
                f"which is too slow beyond {_MOST_VEHICLES} vehicles. Use pickup."
            )
        self._candidates = check_count("candidates", candidates, 2, _DRAWS)
        self._seed = check_count("seed", seed, 0)
        self._caution = check_number("caution", caution)
        self._base = preset("pickup", self.scenario)
        horizon_s = 2.75 * self._base.history.theta_c if horizon_s is None else horizon_s
        size = check_count("rollouts", rollouts, 4 * max(candidates, _FINALISTS + 1), 10**6) // 2
        self._rollouts = Rollouts(self.scenario, self._base.decide, horizon_s, size)

    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        return np.array([self._improve(seen.rows([b])) for b in range(len(seen.time_s))])

    def _propose(self, seen: Observation, seed: int) -> NDArray[np.int64]:
        """Return ``pickup``'s assignment, and then the commonest others when travel times and τ are disturbed."""
        generator = np.random.default_rng(seed)
        decisions = self._base.prepare(seen.rows([0] * _DRAWS), state := EpisodeState(_DRAWS))
        times_s = decisions.found.times_s
        tau = decisions.tau
        theta_c = self._base.history.theta_c
        strength = np.linspace(0, 1, _DRAWS)[:, None]
        times_s += _TIME_NOISE * theta_c * strength[..., None] * generator.random(times_s.shape)
        tau *= np.exp(_TAU_NOISE * strength * generator.standard_normal(tau.shape))
        actions = self._base.assign(decisions, state)
        # A station hardly matters yet to a vehicle that is busy for long, so such a difference does not count.
        later = (seen.vehicle_free_in_s > _BUSY * theta_c) & (actions < self.scenario.n_stations)
        _, first, counts = np.unique(np.where(later, -1, actions), axis=0, return_index=True, return_counts=True)
        return actions[first[np.lexsort((first, -counts, first > 0))[: self._candidates]]]

    def _improve(self, seen: Observation) -> NDArray[np.int64]:
        seed = seed_for(self._seed, seen, 0)
        actions = self._propose(seen, seed)
        if len(actions) == 1:
            return actions[0]
        early_s = self._rollouts.waits_s(seen, actions, seed << 22)
        kept = np.r_[0, 1 + np.argsort(early_s[1:].mean(axis=1), kind="stable")[:_FINALISTS]]
        waits_s = np.hstack([early_s[kept], self._rollouts.waits_s(seen, actions[kept], (seed << 22) + 2**21)])
        gaps_s = waits_s - waits_s[0]
        margins_s = self._caution * gaps_s.std(axis=1) / np.sqrt(gaps_s.shape[1])
        return actions[kept[(gaps_s.mean(axis=1) + margins_s).argmin()]]

"""Before a policy spends QPU time: does the run fit the chip and the budget? And afterwards: what was spent?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmdp_gym import DispatchEnv, Scenario
from mmdp_gym.aliases import PolicyLike
from mmdp_lab.running.episodes import run_batch
from mmdp_policies.dispatchers.solving import SolvingDispatcher
from mmdp_policies.solvers.common.budget import Meter
from mmdp_policies.solvers.common.solution import innermost
from mmdp_policies.solvers.qpu.annealer import Qpu
from mmdp_policies.solvers.qpu.forecast import stand_in

_DRY_RUN_EPISODES = 40  # episodes; more are taken to be like them


def payer_of(policy: PolicyLike) -> Any:
    """What holds the ``ledger`` of a policy that pays for its solver, or None."""
    solver = innermost(policy.solver) if isinstance(policy, SolvingDispatcher) else None
    meter = getattr(solver, "meter", None)
    return solver if isinstance(solver, Qpu) else meter if isinstance(meter, Meter) and meter.budget_s else None


def _crowded(scenario: Scenario, seed: int) -> dict[str, Any]:
    """The moment with the largest problem: a customer for every vehicle. A weak annealer soon gets there."""
    observation, _ = DispatchEnv(scenario.without_future()).reset(seed=seed)
    count = min(scenario.n_vehicles, scenario.n_slots)
    observation["customer_node"][:count] = np.resize(scenario.stations, count)
    return observation | {"waiting": np.array([count])}


def check_run(scenario: Scenario, policy: PolicyLike, seeds: Sequence[int]) -> None:
    """Play the episodes on a classical solver, and refuse a run that could not finish."""
    if not seeds or payer_of(policy) is None or (found := stand_in(policy.solver)) is None:
        return
    twin = policy.with_solver(found[0])
    forecast = found[1]
    for seed in seeds[:_DRY_RUN_EPISODES]:
        run_batch(scenario, twin, [seed])
    jobs = forecast.jobs * len(seeds) / len(seeds[:_DRY_RUN_EPISODES])
    twin.predict(_crowded(scenario, seeds[0]))
    forecast.jobs = jobs
    forecast.check(f"{len(seeds):,} episode(s)")

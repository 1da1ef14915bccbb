"""These functions check that a run on a paid solver fits its chip and its budget, and find what it has spent."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmdp_gym import DispatchEnv, Scenario
from mmdp_lab.running.episodes import run_batch
from mmdp_policies import Policy
from mmdp_policies.dispatchers.solving import SolvingDispatcher
from mmdp_policies.solvers.common.budget import BudgetMeter
from mmdp_policies.solvers.common.solution import innermost
from mmdp_policies.solvers.qpu.annealer import Qpu
from mmdp_policies.solvers.qpu.forecast import dry_run_solver

_DRY_RUN_EPISODES = 40  # Further episodes are assumed to be like these.


def ledger_of_policy(policy: Policy) -> list[float] | None:
    """Return the list to which a policy's solver adds the seconds of each paid job, or None if the solver is free."""
    solver = innermost(policy.solver) if isinstance(policy, SolvingDispatcher) else None
    if isinstance(solver, Qpu):
        return solver.ledger
    meter = getattr(solver, "meter", None)
    return meter.ledger if isinstance(meter, BudgetMeter) and meter.budget_s else None


def _crowded_observation(scenario: Scenario, seed: int) -> dict[str, Any]:
    """Make the observation with the largest problem: a customer for every vehicle. A weak annealer soon gets there."""
    observation, _ = DispatchEnv(scenario.without_future()).reset(seed=seed)
    count = min(scenario.n_vehicles, scenario.n_slots)
    observation["customer_node"][:count] = np.resize(scenario.stations, count)
    return observation | {"waiting": np.array([count])}


def check_affordable(scenario: Scenario, policy: Policy, seeds: Sequence[int]) -> None:
    """Play a QPU policy's episodes on a classical solver, and raise `InputError` if the real run could not finish."""
    if not isinstance(policy, SolvingDispatcher) or (found := dry_run_solver(policy.solver)) is None:
        return
    classical_solver, forecast = found
    twin = policy.with_solver(classical_solver)
    for seed in seeds[:_DRY_RUN_EPISODES]:
        run_batch(scenario, twin, [seed])
    jobs = forecast.jobs * len(seeds) / len(seeds[:_DRY_RUN_EPISODES])
    twin.predict(_crowded_observation(scenario, seeds[0]))  # This sets the largest size, and must not count as a job.
    forecast.jobs = jobs
    forecast.check(f"{len(seeds):,} episode(s)")

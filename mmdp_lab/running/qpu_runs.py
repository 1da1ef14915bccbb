"""These functions check that a run on a paid solver fits its chip and its budget, and find what it has spent."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmdp_gym import DispatchEnv, Scenario
from mmdp_lab.running.episodes import run_batch
from mmdp_policies import Policy
from mmdp_policies.dispatchers.solving import SolvingDispatcher
from mmdp_policies.solvers.classical.samplers import BqmAdapter, CqmAdapter
from mmdp_policies.solvers.common.relaxed import Relaxed
from mmdp_policies.solvers.common.solution import innermost
from mmdp_policies.solvers.common.split import Split
from mmdp_policies.solvers.qpu.annealer import Qpu
from mmdp_policies.solvers.qpu.forecast import FreeSolver, dry_run_solver

_DRY_RUN_EPISODES = 40  # Further episodes are assumed to be like these.


def ledger_of_policy(policy: Policy) -> list[float] | None:
    """Return the list to which a policy's solver adds the seconds of each paid job, or None if the solver is free.

    A user's own policy may hold a solver, or a built-in policy with one, in any of its attributes.
    """
    for held in (policy, *getattr(policy, "__dict__", {}).values()):
        solver = held.solver if isinstance(held, SolvingDispatcher) else held
        solver = innermost(solver) if isinstance(solver, Relaxed | Split) else solver
        if isinstance(solver, Qpu):
            return solver.ledger
        if isinstance(solver, BqmAdapter | CqmAdapter) and solver.meter.budget_s:
            return solver.meter.ledger
    return None


def without_paid_solver(policy: Policy) -> Policy:
    """Return a policy that poses the same problems to a free solver, if its own is a QPU or a user's sampler."""
    if isinstance(policy, SolvingDispatcher) and isinstance(innermost(policy.solver), Qpu | BqmAdapter | CqmAdapter):
        return policy.with_solver(FreeSolver())
    return policy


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

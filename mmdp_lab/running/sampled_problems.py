"""This module takes real problems from the simulator, and finds their best known answers, for studies of solvers."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice
from typing import Any

from mmdp_gym import DispatchEnv, InputError, Scenario
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.scenario import drawn_from_history
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.qpu_runs import ledger_of_policy
from mmdp_policies.dispatchers.paper.warm_up import greedy_warm_up
from mmdp_policies.formulations.problem import Problem
from mmdp_policies.qubo import Solution, make_solver, solve
from mmdp_policies.solvers.classical.gurobi import TooLarge
from mmdp_policies.table import POLICIES

FLEETS = (6, 12, 24, 48, 96)  # A graded set has problems for each of these fleet sizes.
_DECISIONS_APART = 7
_DECISIONS_PER_VEHICLE = 3  # A graded set's problems are this far apart, so that the fleet has moved on.
_LONG_ANNEAL = {"reads": 10, "sweeps": 300}

Decision = tuple[Any, dict[str, Any]]  # A problem, and the observation for which it was posed.


def _closed_loop(env: DispatchEnv, policy: PolicySpec, driver: str | None, apart: int, seed: int) -> Iterator[Decision]:
    """Yield the problem that ``policy`` poses at every ``apart``-th decision, through endless episodes.

    The fleet follows the policy named by ``driver``, or else ``policy`` itself.
    """
    posing = policy.build(env.scenario)
    if (pose := getattr(posing, "problem", None)) is None:
        raise InputError(f"{policy.name} poses no QUBO. Use cover, static, dynamic, hybrid, pickup or vrp.")
    if driver is None and ledger_of_policy(posing) is not None:
        raise InputError("The problems need no paid solver, and every decision would cost its time. Leave out solver.")
    driving = posing if driver is None else PolicySpec.parse(driver).build(env.scenario)
    observation, _ = env.reset(seed=seed)
    for step in count(1):
        observation, _, _, truncated, _ = env.step(driving.predict(observation)[0])
        if truncated:
            observation, _ = env.reset()
        if step % apart == 0:
            yield pose(observation), observation


def decisions(policy: str, scenario: ScenarioLike, seed: int = 0) -> Iterator[Decision]:
    """Yield every seventh decision of a policy that plays from ``seed`` on."""
    return _closed_loop(DispatchEnv(scenario), PolicySpec.parse(policy), None, _DECISIONS_APART, seed)


def scaled(scenario: Scenario, n_vehicles: int) -> Scenario:
    """Give a scenario another fleet, with demand and parking places in proportion, and without its replay."""
    world = drawn_from_history(scenario)
    factor = n_vehicles / world.n_vehicles
    demand = dataclasses.replace(world.demand, request_rates=factor * world.demand.request_rates)
    capacity = None if world.station_capacity is None else -(-world.station_capacity * n_vehicles // world.n_vehicles)
    return world.replace(n_vehicles=n_vehicles, demand=demand, station_capacity=capacity)


def graded_decisions(policy: str, scenario: Scenario, n_vehicles: int, seed: int = 0) -> Iterator[Decision]:
    """Yield the problems that a policy poses for a fleet of ``n_vehicles``, the same on every processor.

    Greedy drives the fleet, in the warm-up too, because a QUBO policy's ties fall differently by processor.
    """
    env = DispatchEnv(scaled(scenario, n_vehicles))
    spec = PolicySpec.parse(policy)
    if spec.name in POLICIES and "history" in POLICIES[spec.name].options:
        spec = dataclasses.replace(spec, options=spec.options | {"history": greedy_warm_up(env.scenario)})
    return _closed_loop(env, spec, "greedy", _DECISIONS_PER_VEHICLE * n_vehicles + 1, seed)


def sample_problems(formulation: str, scenario: ScenarioLike, count: int, seed: int = 0) -> list[Any]:
    """Return the first ``count`` problems of `decisions`."""
    return [problem for problem, _ in islice(decisions(formulation, scenario, seed), count)]


def best_known(problem: Problem, prove: bool = False) -> tuple[Solution, str, bool]:
    """Return the best valid solution that was found, the name of its solver, and whether it is proved to be optimal.

    With ``prove``, Gurobi tries the problems that have no exact solver.
    """
    with suppress(InputError):  # The problem may have no exact solver.
        return solve(problem, "exact"), "exact", True
    found = {}
    for name, solver in (("local", make_solver("local")), ("sqa", make_solver("sqa", **_LONG_ANNEAL))):
        with suppress(InputError):  # The solver may refuse this kind of problem.
            found[name] = solve(problem, solver)
    found = found or {"neal": solve(problem, "neal")}
    name = min(found, key=lambda name: found[name].energy)
    if prove:
        with suppress(TooLarge):
            ground = solve(problem, "gurobi", start=found[name].plan)
            if not ground.repaired and ground.energy <= found[name].energy + 1e-9:
                return ground, "gurobi", bool(ground.info["optimal"])
    return found[name], name, False

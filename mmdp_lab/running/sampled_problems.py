"""Problems taken from the simulator, and their best known answers, for studying solvers."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice
from typing import Any

from mmdp_gym import DispatchEnv, InputError, Scenario
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.scenario import drawn_from_history
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_policies.dispatchers.paper.warm_up import greedy_warm_up
from mmdp_policies.formulations.problem import Problem
from mmdp_policies.qubo import Solution, make_solver, solve
from mmdp_policies.solvers.classical.gurobi import TooLarge
from mmdp_policies.table import POLICIES

FLEETS = (6, 12, 24, 48, 96)  # of a graded set
_DECISIONS_APART = 7
_DECISIONS_PER_VEHICLE = 3  # between the problems of a graded set, so that the fleet has moved on
_LONG_ANNEAL = {"reads": 10, "sweeps": 300}

Decision = tuple[Any, dict[str, Any]]  # a problem, and the observation that it is of


def _closed_loop(env: DispatchEnv, policy: PolicySpec, driver: str | None, apart: int, seed: int) -> Iterator[Decision]:
    posing = policy.build(env.scenario)
    if not hasattr(posing, "problem"):
        raise InputError(f"{policy.name} poses no QUBO. Use cover, static, dynamic, hybrid, pickup or vrp.")
    driving = posing if driver is None else PolicySpec.parse(driver).build(env.scenario)
    observation, _ = env.reset(seed=seed)
    for step in count(1):
        observation, _, _, truncated, _ = env.step(driving.predict(observation)[0])
        if truncated:
            observation, _ = env.reset()
        if step % apart == 0:
            yield posing.problem(observation), observation


def decisions(policy: str, scenario: ScenarioLike, seed: int = 0) -> Iterator[Decision]:
    """Every seventh decision of a closed loop, from ``seed`` on."""
    return _closed_loop(DispatchEnv(scenario), PolicySpec.parse(policy), None, _DECISIONS_APART, seed)


def scaled(scenario: Scenario, n_vehicles: int) -> Scenario:
    """Another fleet, with demand and parking places in proportion."""
    world = drawn_from_history(scenario)
    factor = n_vehicles / world.n_vehicles
    demand = dataclasses.replace(world.demand, request_rates=factor * world.demand.request_rates)
    capacity = None if world.station_capacity is None else -(-world.station_capacity * n_vehicles // world.n_vehicles)
    return world.replace(n_vehicles=n_vehicles, demand=demand, station_capacity=capacity)


def graded_decisions(policy: str, scenario: Scenario, n_vehicles: int, seed: int = 0) -> Iterator[Decision]:
    """Greedy drives, in the warm-up too: a QUBO policy's ties fall differently by processor, and greedy's do not."""
    env = DispatchEnv(scaled(scenario, n_vehicles))
    spec = PolicySpec.parse(policy)
    if spec.name in POLICIES and "history" in POLICIES[spec.name].options:
        spec = dataclasses.replace(spec, options=spec.options | {"history": greedy_warm_up(env.scenario)})
    return _closed_loop(env, spec, "greedy", _DECISIONS_PER_VEHICLE * n_vehicles + 1, seed)


def sample_problems(formulation: str, scenario: ScenarioLike, count: int, seed: int = 0) -> list[Any]:
    return [problem for problem, _ in islice(decisions(formulation, scenario, seed), count)]


def best_known(problem: Problem, prove: bool = False) -> tuple[Solution, str, bool]:
    """The best valid plan that was found, by which solver, and whether it is proved to be the best."""
    with suppress(InputError):  # it has no exact solver
        return solve(problem, "exact"), "exact", True
    found = {}
    for name, solver in (("local", make_solver("local")), ("sqa", make_solver("sqa", **_LONG_ANNEAL))):
        with suppress(InputError):  # it cannot take this problem
            found[name] = solve(problem, solver)
    found = found or {"neal": solve(problem, "neal")}
    name = min(found, key=lambda name: found[name].energy)
    if prove:
        with suppress(TooLarge):
            ground = solve(problem, "gurobi", start=found[name].plan)
            if not ground.repaired and ground.energy <= found[name].energy + 1e-9:
                return ground, "gurobi", bool(ground.info["optimal"])
    return found[name], name, False

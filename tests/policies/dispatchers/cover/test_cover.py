"""The coverage QUBO against brute force and Gurobi, and the policy that solves it."""

import tracemalloc

import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmdp_lab
import mmdp_policies
from helpers import play, valid_assignments
from mmdp_gym import DispatchEnv, InputError, load_scenario
from mmdp_lab.running.sampled_problems import sample_problems
from mmdp_policies.qubo import CoverProblem, solve

SHAPES = st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(0, 2), st.integers(0, 9999))


class Case:
    """A random problem, and its energy straight from the formula."""

    def __init__(self, shape, limited=False):
        n, n_s, n_c, seed = shape
        self.n_s = shape[1]
        self.generator = generator = np.random.default_rng(seed)
        self.costs = generator.random((n, n_s + min(n, n_c))) * generator.choice([0.1, 3])
        self.coverage = generator.random((n, n_s, 4))
        self.wants = generator.random(4) * generator.choice([0, 1, 4])
        self.weights = generator.random(4)
        self.capacity = generator.integers(3, size=n_s) if limited else np.full(n_s, n)
        self.costs[limited & (generator.random(self.costs.shape) < 0.15)] = np.inf
        self.problem = CoverProblem(
            self.costs[:, :n_s], self.costs[:, n_s:], self.coverage, self.wants, self.weights, capacity=self.capacity
        )
        self.plans = [
            plan
            for plan in valid_assignments(n, n_s, min(n, n_c))
            if self.energy(plan) < np.inf and (np.bincount(plan, minlength=n_s)[:n_s] <= self.capacity).all()
        ]

    def h(self, bits):
        covered = np.einsum("ijx,ij->x", self.coverage, bits[:, : self.n_s])
        return self.costs[bits > 0].sum() + self.weights @ (self.wants - covered) ** 2

    def energy(self, plan):
        return self.h(np.eye(self.costs.shape[1])[plan])


@given(SHAPES)
def test_the_bqm_equals_the_formula_on_any_bits(shape):
    case = Case(shape)
    bqm = case.problem.to_bqm()
    for bits in case.generator.integers(2, size=(6, *case.costs.shape)):
        faults = ((bits.sum(axis=1) - 1) ** 2).sum() + ((bits[:, case.n_s :].sum(axis=0) - 1) ** 2).sum()
        assert bqm.energy(dict(np.ndenumerate(bits))) == pytest.approx(
            case.h(bits) + case.problem.penalty * faults, abs=1e-4
        )


@given(SHAPES, st.booleans())
def test_the_ground_state_is_the_best_valid_plan_and_gurobi_finds_it(shape, limited):
    case = Case(shape, limited)
    if not case.plans or len(case.problem.variables) > 16:
        return
    best = min(map(case.energy, case.plans))
    for solver in (dimod.ExactSolver(), "gurobi"):
        ground = solve(case.problem, solver)
        assert not ground.repaired
        assert (ground.energy, ground.raw_energy) == pytest.approx((best, best), abs=1e-4)


@given(SHAPES, st.booleans())
def test_local_search_never_rises_and_any_bits_decode_to_a_valid_plan(shape, limited):
    case = Case(shape, limited)
    for start in case.plans[:4]:
        assert case.problem.decode(case.problem.encode(start))[0].tolist() == start.tolist()
        repaired, _ = case.problem.decode(case.generator.integers(2, size=len(case.problem.variables)))
        found = solve(case.problem, "local", start=start)
        assert all(any((plan == valid).all() for valid in case.plans) for plan in (found.plan, repaired))
        assert found.energy == pytest.approx(case.energy(found.plan), abs=1e-4)
        assert found.energy <= case.energy(start) + 1e-4


@given(SHAPES)
def test_a_part_changes_the_energy_as_the_whole_does(shape):
    case = Case((3, *shape[1:]))
    plan = case.plans[-1]
    vehicles = np.array([0, 2])
    targets = np.union1d(np.arange(case.n_s), plan[vehicles])
    part = case.problem.part(plan, vehicles, targets)
    gaps = []
    for inner in valid_assignments(2, case.n_s, len(targets) - case.n_s):
        gaps.append(case.energy(np.array([targets[inner[0]], plan[1], targets[inner[1]]])) - part.energy(inner))
    assert np.ptp(gaps) < 1e-4


def test_real_decisions_are_solved_near_gurobis_optimum():
    problems = sample_problems("cover", load_scenario("paper", n_vehicles=4), 8)
    ground = [solve(problem, "gurobi") for problem in problems]
    assert all(solution.info["optimal"] for solution in ground)
    for solver, options in (("local", {}), ("sqa", {"reads": 5}), ("neal", {"relax": True})):
        residuals = [solve(p, solver, **options).energy / g.energy - 1 for p, g in zip(problems, ground, strict=True)]
        assert min(residuals) > -1e-6
        assert np.median(residuals) < 1e-6


def test_exact_refuses_and_says_why():
    for call in (
        lambda: mmdp_policies.make("cover", "paper", solver="exact"),
        lambda: solve(sample_problems("cover", "paper", 1)[0]),
    ):
        with pytest.raises(InputError, match="transportation problems"):
            call()


def test_the_fast_path_does_what_solve_does_from_the_present_targets():
    env = DispatchEnv("constrained", horizon_s=2500)
    fast, slow = (mmdp_policies.make("cover", env, **options) for options in ({}, {"start": "previous"}))
    observation, info = env.reset(seed=0)
    while "metrics" not in info:  # both must see every observation, since they remember the day
        action = fast.predict(observation)[0]
        assert action.tolist() == slow.predict(observation)[0].tolist()
        observation, *_, info = env.step(action)


def test_a_price_on_kilometres_trades_wait_for_distance():
    cheap, dear = mmdp_lab.compare(["cover", "cover:km_price_s=40"], episodes=10).results
    assert dear.mean("empty_distance_km") < 0.95 * cheap.mean("empty_distance_km")
    assert cheap.mean() < min(dear.mean(), 48)  # it waits 47 s, and ties fall differently on other processors


def test_a_large_fleet_needs_no_table_of_vehicles_stations_and_points():
    world = load_scenario("paper", n_vehicles=5200, stations=np.arange(145), request_interval_s=0.2)
    policy = mmdp_policies.make("cover", world)
    observation, _ = DispatchEnv(world).reset(seed=0)
    tracemalloc.start()
    problem = policy.problem(observation)
    peak = tracemalloc.get_traced_memory()[1]
    _ = tracemalloc.stop()
    assert peak < 5200 * 145 * 145 * 4 / 5
    assert np.isfinite(problem.costs).sum(axis=1).max() == 5
    with pytest.raises(InputError, match="max_variables"):
        solve(problem, "neal")


@pytest.mark.parametrize(
    "changes",
    [
        {"n_vehicles": 1},
        {"stations": [5]},
        {"request_interval_s": 3},
        {"window": 1},
        {"station_capacity": [0, 1] * 6 + [9]},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["cover", "pavone", "plus-one", "mpc"])
def test_odd_worlds_are_served(name, changes):
    env = DispatchEnv(horizon_s=1500, **changes)
    policy = mmdp_policies.make(name, env)
    infos = [info for _, _, info in play(env, lambda observation: policy.predict(observation)[0])]
    assert sum(info["conflicts"] + info["empty_slots"] + info["station_full"] for info in infos) == 0
    assert infos[-1]["metrics"]["picked_up"] >= 8

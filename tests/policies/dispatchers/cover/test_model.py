"""The compiled policy against its equations, and the equations against the model that they come from."""

import dataclasses
import re

import numpy as np
import pytest

import mmdp_policies
from cover_reference import Reference
from helpers import ROOT
from mmdp_gym import Battery, Demand, DispatchEnv, InputError, Surge, Traffic
from mmdp_policies import CoverParams
from mmdp_policies.qubo import CoverProblem
from trajectories import without_ties

PLACES = np.arange(200)
HOURS = np.arange(24)[:, None]
TIDAL = Demand((2 + HOURS[:, 0] % 3) / 100, 1.0 + (PLACES + HOURS) % 7 * (PLACES < 60), 1.0 + (PLACES * HOURS) % 5)
WORLDS = {
    "plain": without_ties(5),
    "dense": without_ties(40).replace(stations=PLACES[:3], decision_interval_s=20, horizon_s=1500),
    "many stations": without_ties(12).replace(stations=PLACES[::2], demand=TIDAL, horizon_s=4500),
    "hard": without_ties(8).replace(
        battery=Battery(0.08, 0.025, 0.3),
        station_plugs=PLACES[:8] % 2,
        patience_s=150,
        surges=[Surge(500, 2000, 30, node=7, radius_m=80)],
        traffic=Traffic([0.5]),
    ),
}


def in_order(observation, costs, coverage):
    """Sort the rows of vehicles that are in the same state, since either of them may be matched to a customer."""
    state = [observation[key] for key in ("vehicle_free_in_s", "vehicle_target", "vehicle_free_node")]
    rows = np.lexsort([np.where(np.isfinite(costs), costs, 0) @ np.arange(1, costs.shape[1] + 1), *state])
    return costs[rows], coverage[rows]


@pytest.mark.parametrize("name", WORLDS)
def test_the_policy_poses_the_problem_of_the_mathematics_page(name):
    world = WORLDS[name]
    params = CoverParams(neighbourhoods=24, notice=4) if name == "dense" else CoverParams()
    policy = mmdp_policies.make("cover", world, params=params)
    reference = Reference(world.without_future(), params)
    env = DispatchEnv(world)
    observation, info = env.reset(seed=0)
    agreed = []
    while "metrics" not in info:
        problem = policy.problem(observation)
        costs, coverage, wants, weights = reference.problem(observation)
        np.testing.assert_allclose(problem.weights, weights, rtol=2e-3, atol=1e-6)
        np.testing.assert_allclose(problem.wants, wants, rtol=1e-3)
        ours, theirs = (in_order(observation, *each) for each in ((problem.costs, problem.coverage), (costs, coverage)))
        listed = np.isfinite(ours[0])
        agreed.append((listed == np.isfinite(theirs[0])).all())  # Single precision may turn a near tie on a short list.
        if agreed[-1]:
            np.testing.assert_allclose(ours[0][listed], theirs[0][listed], rtol=1e-3, atol=0.02)
            np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-3, atol=1e-4)
        observation, *_, info = env.step(policy.predict(observation)[0])
    assert len(agreed) > 60
    assert np.mean(agreed) > 0.97


def test_the_qubo_is_the_product_for_every_change_of_one_or_two_vehicles():
    world = without_ties(5)
    observation, _ = DispatchEnv(world).reset(seed=1)
    problem = mmdp_policies.make("cover", world, km_price_s=0).problem(observation)
    present = observation["vehicle_target"].astype(np.int64)
    odds = problem.coverage[range(5), present]
    relief = problem.coverage / (1 + odds[:, None])
    if_empty = 2 * problem.weights * (1 + odds).prod(axis=0)
    pairs = np.argwhere(np.isfinite(problem.costs))
    gaps = []
    for one in pairs:
        for other in pairs:
            plan = present.copy()
            plan[[one[0], other[0]]] = one[1], other[1]
            gaps.append(problem.energy(plan) - if_empty @ (1 - relief[range(5), plan]).prod(axis=0))
    assert len(pairs) > 10
    assert np.ptp(gaps) < 1e-3


@pytest.mark.parametrize(("taken", "brought"), [(0.3, 0.0), (4.0, 4.0), (6.0, 2.0), (1.0, 5.0)])
def test_the_law_of_running_out_solves_the_random_walk(taken, brought):
    """The expected number of requests that find no vehicle, from the walk's own linear equations."""
    size = 300
    rates = np.diag(np.full(size - 1, brought), 1) + np.diag(np.full(size - 1, taken), -1)
    unmet = np.linalg.solve(np.diag(1 + rates.sum(axis=1)) - rates, taken * np.eye(size)[0])
    root = np.sqrt((taken - brought) ** 2 + 2 * (taken + brought) + 1)
    q = 2 * taken / (1 + taken + brought + root)
    assert unmet[:10] == pytest.approx(taken * 2 / (1 + brought - taken + root) * q ** np.arange(10))


def test_a_problem_shows_the_arrays_that_it_was_made_from():
    coverage = np.arange(12).reshape(2, 2, 3) / 8
    problem = CoverProblem([[0, 1], [2, np.inf]], [], coverage, [1, -2, 3], [4, 0, 0.5])
    coverage[1, 1] = 0
    np.testing.assert_allclose(problem.coverage, coverage, rtol=1e-6)
    np.testing.assert_allclose([problem.wants, problem.weights], [[1, -2, 3], [4, 0, 0.5]], rtol=1e-6)


def test_every_number_is_an_option_is_checked_and_stands_on_the_page_with_its_origin():
    page = (ROOT / "docs/mathematics.md").read_text("utf-8")
    numbers = dataclasses.fields(CoverParams)
    assert len(numbers) <= 25
    for number in numbers:
        assert re.search(rf"\| `{number.name}` \| {number.default:g} \| (Searched|By hand|Derived) \|", page)
        for value in number.metadata.values():
            env = DispatchEnv("constrained", horizon_s=300)
            policy = mmdp_policies.make("cover", env, **{number.name: value})
            assert getattr(policy.params, number.name) == value
            assert np.isfinite(policy.problem(env.reset(seed=0)[0]).to_bqm().offset)
        for value in (-1, np.nan, "many", 2 * number.metadata["high"]):
            with pytest.raises(InputError, match=number.name):
                mmdp_policies.make("cover", "paper", **{number.name: value})
    with pytest.raises(InputError, match="Did you mean 'taper'"):
        mmdp_policies.make("cover", "paper", tapper=1)

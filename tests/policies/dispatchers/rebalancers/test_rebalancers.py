"""The rebalancing baselines, on cases worked by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.optimize import linear_sum_assignment

import mmdp_lab
import mmdp_policies
from mmdp_gym import Demand, DispatchEnv, RoadNetwork, Scenario
from mmdp_policies.algorithms.matching import match_from_python
from mmdp_policies.dispatchers.rebalancers.mpc import tiers


def row_of_three(origins, n_vehicles=6, rate=0.01):
    """Stations at the nodes 0, 5 and 10 of a street, with requests at those alone."""
    weights = np.zeros(11)
    weights[::5] = origins
    return Scenario(RoadNetwork.grid(10, 0, 40), [0, 5, 10], Demand(rate, weights, np.ones(11)), n_vehicles)


def all_at(world, station):
    observation, _ = DispatchEnv(world).reset(seed=0)
    for key, value in (("vehicle_node", 5 * station), ("vehicle_free_node", 5 * station), ("vehicle_target", station)):
        observation[key][:] = value
    return observation


def loads(policy, observation):
    return np.bincount(policy.predict(observation)[0], minlength=3).tolist()


@given(st.integers(0, 6), st.sampled_from([0, 1, 4, 1200]), st.integers(0, 9999))
def test_the_matching_costs_what_scipys_does(n_rows, n_spare, seed):
    costs = np.random.default_rng(seed).integers(9, size=(n_rows, n_rows + n_spare)).astype(float)
    costs[:, n_rows + 2 :] += 5  # so that the rows compete for a few
    columns = match_from_python(costs)
    assert len(set(columns)) == n_rows
    assert costs[np.arange(n_rows), columns].sum() == costs[linear_sum_assignment(costs)].sum()


@pytest.mark.parametrize(("shares", "expected"), [("equal", [2, 2, 2]), ("demand", [1, 2, 3])])
def test_pavone_lifts_each_zone_to_its_share(shares, expected):
    world = row_of_three([1, 2, 3])
    policy = mmdp_policies.make("pavone", world, zones=3, shares=shares, power=1, fill=1)
    assert loads(policy, all_at(world, 0)) == expected


def test_plus_one_sends_a_vehicle_to_where_the_last_request_was_whatever_the_forecast():
    world = row_of_three([9, 1, 0], n_vehicles=2)
    policy = mmdp_policies.make("plus-one", world, fill=1, period_s=10)
    observation = all_at(world, 0)
    assert loads(policy, observation) == [2, 0, 0]
    asked = {"time_s": [15], "waiting": [1], "customer_node": [9, -1, -1, -1]}
    assert loads(policy, observation | asked) == [0, 0, 1, 1]  # one fetches the customer, and one stands in


def test_mpc_moves_for_the_forecast_only_when_that_pays():
    world = row_of_three([0, 0, 1], rate=0.02)
    keen, idle = (
        mmdp_policies.make("mpc", world, zones=3, period_s=100, steps=2, margin=1, drop_cost_s=cost_s)
        for cost_s in (300, 10)
    )
    # Two requests are expected. A third comes with a chance of 0.32 and a fourth of 0.14, for a drive of 50 s.
    assert loads(keen, all_at(world, 1)) == [0, 3, 3]
    assert loads(idle, all_at(world, 1)) == [0, 6, 0]


@pytest.mark.parametrize("period_s", [None, 5])
def test_mpc_looks_far_enough_ahead_to_move_between_distant_zones(period_s):
    world = row_of_three([0, 0, 1], rate=0.05)  # Every request starts at a station, so the response time is tiny.
    options = {"zones": 3, "period_s": period_s, "drop_cost_s": 5000}
    assert loads(mmdp_policies.make("mpc", world, **options), all_at(world, 0))[2] > 0
    assert loads(mmdp_policies.make("mpc", world, steps=4, **options), all_at(world, 0)) == [6, 0, 0]


def test_all_beat_greedy():
    greedy, *others = mmdp_lab.compare(["greedy", "pavone", "plus-one", "mpc"], "paper-low", episodes=3).results
    assert all(result.minus(greedy)["mean"] < -5 for result in others)


def test_mpc_presolves_an_lp_that_highs_cannot_solve_as_it_stands(monkeypatch):
    expected = mmdp_lab.compare(["mpc"], episodes=1, horizon_s=300).results[0]["requests"]
    milp = optimize.milp

    def needs_presolve(*arguments, options, **more):
        if options["presolve"]:
            return milp(*arguments, options=options, **more)
        return optimize.OptimizeResult(success=False, message="model_status is Unknown")

    monkeypatch.setattr(optimize, "milp", needs_presolve)
    (result,) = mmdp_lab.compare(["mpc"], episodes=1, horizon_s=300).results
    assert (result.error, result["requests"].tolist()) == (None, expected.tolist())


def test_mpcs_tiers_serve_what_poisson_requests_give_them():
    means = np.array([0, 0.2, 3, 40])
    sizes, chances = tiers(means)
    requests = np.random.default_rng(0).poisson(means, (100_000, 4))
    served = np.minimum(requests[..., None], sizes.cumsum(axis=1)).mean(axis=0)
    assert (sizes * chances).cumsum(axis=1) == pytest.approx(served, rel=0.01, abs=0.005)

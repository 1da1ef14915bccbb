"""The public means for writing a policy."""

import re
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

import mmdp_lab
from helpers import ROOT, street, valid_assignments
from mmdp_gym import Demand, DispatchEnv, InputError, ServiceArea
from mmdp_policies import Dispatcher, assign

EXAMPLE = ROOT / "examples/own_dispatcher.py"


@pytest.mark.parametrize("scenario", ["paper", "constrained"])
def test_the_example_beats_dynamic_with_public_names_alone(scenario):
    assert not re.search(r"mmdp_\w+\.\w+ import|\._[a-z]", EXAMPLE.read_text())
    policy = runpy.run_path(str(EXAMPLE))["Anticipating"](scenario)
    assert (
        mmdp_lab.compare(["dynamic", policy], scenario, episodes=30).to_dict()["results"][1]["wait_vs_first_s"]["high"]
        < 0
    )


@given(st.integers(0, 10**6), st.integers(0, 3), st.sampled_from([0, 0.3, 5]))
def test_assign_equals_brute_force(seed, n_customers, weight):
    generator = np.random.default_rng(seed)
    costs = generator.normal(size=(3, 2 + n_customers))
    wishes = 2 * generator.random(2)

    def total(plan):
        return costs[range(3), plan].sum() + weight * ((wishes - np.bincount(plan, minlength=2)[:2]) ** 2).sum()

    best = min(map(total, valid_assignments(3, 2, n_customers)))
    assert total(assign(costs[None], wishes[None], weight)[0]) == pytest.approx(best)


def test_a_customer_for_whom_no_vehicle_is_left_waits():
    assert assign([[[1, np.inf, 9, 2]]], [[0]]).tolist() == [[2]]
    with pytest.raises(InputError, match="NaN"):
        assign([[[np.nan]]], [[0]])


def test_times_and_the_demand_of_a_later_hour():
    origins = np.ones((24, 11))
    origins[1] = np.arange(11) == 4
    world = street([(5, 3, 7)]).replace(demand=Demand(np.arange(1, 25) / 1000, origins, np.ones(11)))
    area = ServiceArea(world)
    shown = []

    class Looking(Dispatcher):
        def decide(self, seen):
            shown.extend(self.area.expected_requests(seen, ahead_s)[0] for ahead_s in (0, 3600))
            return assign(self.area.target_times(seen, 1), [[0]])

    env = DispatchEnv(world)
    assert Looking(env).predict(env.reset(seed=0)[0])[0].tolist() == [0]
    np.testing.assert_allclose(shown, [np.full(11, 0.001 / 11), 0.002 * origins[1]])
    np.testing.assert_array_equal(
        area.times_between([2, 9], range(11)), dijkstra(world.network.graph(), indices=[2, 9])
    )
    with pytest.raises(InputError, match="from 0 to 10"):
        area.times_between([11], [0])

"""No way of using a paid sampler passes its budget. Ocean's real samplers talk to a stand-in for D-Wave's API."""

from dataclasses import dataclass
from pathlib import Path

import dimod
import pytest
from dwave.system import LeapHybridSampler

import mmdp_lab
import mmdp_policies
from dwave_api import JOB_S, serving
from live_fleet import real_grid
from mmdp_gym import DispatchEnv, InputError, load_scenario
from mmdp_lab.commands.serve import _warm_up
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.study import Study, Task
from mmdp_policies.live.locating import Locator
from mmdp_policies.qubo import BudgetSpent, DispatchProblem, make_solver, solve
from mmdp_policies.rl.rebalance_v1.expert import Expert

PROBLEM = DispatchProblem([[10, 40], [30, 20]], [[50], [5]], [0.2, 0.8])
SMALL = load_scenario(n_vehicles=2, stations=[0, 70], horizon_s=300)
BQM, CQM = "dwave.system:LeapHybridSampler", "dwave.system:LeapHybridCQMSampler"
TWO_CALLS = f"solver={BQM},time_limit=5,budget_s=10"
OWN_POLICIES = f"""
import mmdp_policies
from mmdp_policies.qubo import solve


class Wrapping:
    def __init__(self, env):
        self.inner = mmdp_policies.make("static", env, solver="{BQM}", time_limit=5, budget_s=10)

    def predict(self, observation, *_, **__):
        return self.inner.predict(observation)


class Solving:
    def __init__(self, env):
        self.inner = mmdp_policies.make("static", env)

    def predict(self, observation, *_, **__):
        return solve(self.inner.problem(observation), "{BQM}").targets, None
"""


@pytest.fixture
def api(monkeypatch, tmp_path):
    Path("own_paying.py").write_text(OWN_POLICIES)
    with serving(monkeypatch, tmp_path) as server:
        yield server


def n_stopped(calls):
    """Make all the calls, and count those that stop at the budget."""
    count = 0
    for call in calls:
        try:
            call()
        except BudgetSpent:
            count += 1
    return count


def test_calls_of_solve_share_the_budget_of_a_named_sampler(api):
    options = [{}, {}, {"relax": True}, {"max_variables": 8}, {}]
    calls = [lambda more=more: solve(PROBLEM, BQM, time_limit=5, budget_s=10, **more) for more in options]
    calls.append(lambda: solve(PROBLEM, LeapHybridSampler, time_limit=5, budget_s=10))
    assert (n_stopped(calls), api.hybrid_s) == (4, 10)


def test_each_made_solver_has_its_own_budget(api):
    for _ in range(2):
        solver = make_solver(CQM, time_limit=5, budget_s=5)
        assert n_stopped([lambda solver=solver: solve(PROBLEM, solver)] * 2) == 1
    assert api.hybrid_s == 10


def test_a_sampler_that_cannot_be_hashed_keeps_its_budget():
    @dataclass
    class Paid:
        calls: int = 0

        def min_time_limit(self, bqm):
            return 5

        def sample(self, bqm):
            self.calls += 1
            return dimod.ExactSolver().sample(bqm)

    sampler = Paid()
    assert (n_stopped([lambda: solve(PROBLEM, sampler, budget_s=10)] * 5), sampler.calls) == (3, 2)


def with_a_new_sampler(world):
    return mmdp_policies.make("static", world, solver=LeapHybridSampler(), time_limit=5, budget_s=10)


@pytest.mark.parametrize(
    "policy", [f"static:{TWO_CALLS}", with_a_new_sampler, f"static:solver=qpu,reads=2,budget_s={2 * JOB_S}"]
)
def test_a_controller_has_one_budget_for_all_fleet_sizes(api, policy):
    world = real_grid(n_vehicles=2, stations=[0, 70], horizon_s=300)
    lon, lat = Locator(world).degrees[0].tolist()
    controller = mmdp_policies.Controller(world, policy)
    fleets = [[{"id": k, "lon": lon, "lat": lat} for k in range(size)] for size in (1, 2, 3, 5)]
    snapshots = [{"time": "2024-01-01T12:00:00Z", "vehicles": fleet, "requests": []} for fleet in fleets]
    assert (n_stopped([lambda one=one: controller.decide(one) for one in snapshots]), len(api.jobs)) == (2, 2)


@pytest.mark.parametrize("policy", [f"static:{TWO_CALLS}", "static:solver=qpu", "own_paying:Solving"])
def test_the_servers_warm_up_is_free(api, policy):
    _warm_up(real_grid(n_vehicles=2, stations=[0, 70], horizon_s=300), PolicySpec.parse(policy))
    assert api.posts == 0


def test_an_expert_has_one_budget_for_all_episodes(api):
    expert = Expert(f"static:{TWO_CALLS}", SMALL, 2)
    world = DispatchEnv(SMALL)
    world.reset(seed=0)
    while not world.step([0, 1])[3]:
        pass
    for _ in range(2):
        expert.start(SMALL, 0)
        with pytest.raises(BudgetSpent):
            expert.action(world)
    assert api.hybrid_s == 10


def test_exporting_problems_pays_nothing(api):
    with pytest.raises(InputError, match="Leave out"):
        mmdp_lab.export_problems("out", f"static:{TWO_CALLS}", SMALL, count=2)
    assert api.posts == 0


def test_all_trials_of_a_search_share_one_budget(api):
    with pytest.raises(InputError, match="budget"):
        mmdp_lab.tune(f"static:{TWO_CALLS}", space={"b1": "0.1:1"}, scenario=SMALL, trials=3, episodes=1)
    assert api.hybrid_s == 10


def test_a_plan_stops_at_the_budget(api):
    with pytest.raises(InputError, match="budget"):
        mmdp_lab.plan(SMALL, policy=f"static:{TWO_CALLS}", target_wait_s=60)
    assert api.hybrid_s == 10


@pytest.mark.parametrize("policy", [f"static:{TWO_CALLS}", with_a_new_sampler])
def test_a_benchmark_has_one_budget_for_all_cities(api, policy, monkeypatch):
    monkeypatch.setattr("mmdp_lab.commands.bench.reference", lambda *_: PolicySpec("greedy"))  # It compiles nothing.
    mmdp_lab.bench({"paid": policy}, tasks=[], scenario=[SMALL, SMALL.replace(n_vehicles=3)], references=False)
    assert api.hybrid_s == 10


@pytest.mark.parametrize("policy", [f"static:{TWO_CALLS}", "own_paying:Wrapping"])
def test_a_policy_has_one_budget_for_all_scenarios_and_stays_off_the_workers(api, policy):
    def workers(_, calls):
        assert not list(calls)
        return []

    spec = PolicySpec.parse(policy)
    outcomes = Study(workers).run("", [Task(SMALL.replace(n_vehicles=size), spec, [0, 1]) for size in (2, 3)])
    assert all("budget" in outcome.error for outcome in outcomes)
    assert api.hybrid_s == 10


@pytest.mark.parametrize("sampler", [BQM, CQM])
def test_a_hybrid_samplers_refusals_are_explained_and_cost_nothing(api, sampler):
    solver = make_solver(sampler, time_limit=5, budget_s=5)
    for refusal in [
        (400, "Bad request"),
        (401, "refused"),
        (403, "Forbidden"),
        (429, "Slow"),
        (200, "No time is left"),
    ]:
        api.refusals = [refusal]
        with pytest.raises(InputError, match=refusal[1]):
            solve(PROBLEM, solver)
    assert solve(PROBLEM, solver).info["charged_s"] == api.hybrid_s == 5
    hasty = make_solver(sampler, time_limit=0.1)
    with pytest.raises(InputError, match="not charged"):
        solve(PROBLEM, hasty)
    assert sum(hasty.meter.ledger) == 0


@pytest.mark.parametrize("fault", [{"lost_replies": 1, "lost_as": 503}, {"failed_downloads": 1, "download_error": 403}])
def test_a_hybrid_job_that_may_have_run_counts_as_paid(api, fault):
    vars(api).update(fault)
    solver = make_solver(BQM, time_limit=5, budget_s=5)
    with pytest.raises(InputError, match="counts as paid"):
        solve(PROBLEM, solver)
    with pytest.raises(BudgetSpent):
        solve(PROBLEM, solver)
    assert api.hybrid_s == 5

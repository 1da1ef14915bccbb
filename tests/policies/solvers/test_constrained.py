"""Problems with real constraints, their samplers, and the budget of a paid one."""

import dimod
import pytest

import mmdp_lab
import mmdp_policies
from helpers import street
from mmdp_policies.qubo import BudgetSpent, CoverProblem, DispatchProblem, VrpProblem, make_solver, solve

DISPATCH = DispatchProblem([[10, 40], [30, 20], [5, 50]], [[50], [5], [9]], tau=[2, 0], capacity=[1, 2])
PROBLEMS = {
    "dispatch": DISPATCH,
    "term": DISPATCH.plus(dimod.BQM({(0, 0): 3}, {((1, 1), (2, 2)): -2}, 0.5, "BINARY")),
    "cover": CoverProblem([[0, 1], [0, 2]], [[3], [1]], [[[1, 0], [0, 1]]] * 2, [0.2, 2]),
    "vrp": VrpProblem([[10], [30]], [[50, 7], [5, 9]], [[4, 0, 6], [8, 3, 0]]),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_feasible_strings_are_the_valid_plans_with_their_energies(name):
    problem = PROBLEMS[name]
    reads = dimod.ExactCQMSolver().sample_cqm(problem.to_cqm())
    energies = []
    for sample, energy, is_feasible in reads.data(["sample", "energy", "is_feasible"]):
        if is_feasible:
            plan, _ = problem.decode(dict.fromkeys(problem.variables, 0) | dict(sample))
            bits = dict(zip(problem.variables, problem.encode(plan), strict=True))
            assert dict(sample).items() <= bits.items()
            assert energy == pytest.approx(problem.energy(plan))
            energies.append(energy)
    assert min(energies) == pytest.approx(solve(problem, "sqa", reads=20).energy)
    found = solve(problem, dimod.ExactCQMSolver())
    assert (found.energy, found.repaired) == (pytest.approx(min(energies)), False)


class Hybrid(dimod.ExactCQMSolver):
    """Bills as D-Wave's hybrid service does."""

    calls = 0

    def min_time_limit(self, cqm):
        return 5

    def sample_cqm(self, cqm, time_limit=None):
        self.calls += 1
        reads = super().sample_cqm(cqm)
        reads.info["charge_time"] = 1e6 * (time_limit or 5)
        return reads


def test_a_paid_sampler_stops_before_the_call_that_would_pass_its_budget():
    sampler = Hybrid()
    solver = make_solver(sampler, budget_s=14, time_limit=6)
    assert [solve(DISPATCH, solver).info["charged_s"] for _ in range(2)] == [6, 6]
    with pytest.raises(BudgetSpent, match="12 s of 14 s"):
        solve(DISPATCH, solver)
    assert sampler.calls == 2


def test_a_paid_sampler_has_a_budget_unasked_and_one_for_all_episodes():
    sampler = Hybrid()
    world = street([(10 * k, k % 10, 0) for k in range(1, 19)], stations=(0, 5))
    policy = mmdp_policies.make("static", world, solver=sampler)
    (result,) = mmdp_lab.compare([policy], world.without_future(), episodes=20).results
    assert "budget" in result.error
    assert sampler.calls == 12

"""A researcher's own term, subclass and sampler."""

import json
import sys
from pathlib import Path

import dimod
import numpy as np
import pytest
from dwave.samplers import PathIntegralAnnealingSampler

from helpers import valid_assignments
from mmdp_gym import InputError
from mmdp_policies.qubo import CoverProblem, DispatchProblem, solve

TIMES = [[10, 40], [30, 20], [5, 9]], [[50], [5], [7]]
PROBLEM = DispatchProblem(*TIMES, tau=[0.2, 0.8], penalty="auto")
TERM = dimod.BQM({(0, 1): 0.05, (2, 0): -0.02}, {((1, 2), (2, 1)): 3.0, ((0, 0), (1, 2)): 0.7}, 0.5, "BINARY")
SOLVERS = [("sqa", {}), ("gurobi", {}), ("neal", {}), ("neal", {"relax": True}), (dimod.ExactSolver(), {})]


class Subclass(DispatchProblem):
    def to_bqm(self):
        return super().to_bqm() + TERM


def with_term(plain, plan):
    return plain.energy(plan) + TERM.energy({(i, t): int(plan[i] == t) for i, t in TERM.variables})


@pytest.mark.parametrize(("solver", "options"), [*SOLVERS, ("sqa", {"max_variables": 8})])
@pytest.mark.parametrize("kind", ["plus", "subclass", "cover"])
def test_every_solver_honours_a_term(kind, solver, options):
    plain = PROBLEM
    if kind == "cover":
        plain = CoverProblem(*(np.divide(part, 100) for part in TIMES), np.tile(np.eye(2), (3, 1, 1)), [0.2, 0.8])
    problem = Subclass(*TIMES, tau=[0.2, 0.8], penalty=5) if kind == "subclass" else plain.plus(TERM)
    energies = [with_term(plain, plan) for plan in valid_assignments(3, 2, 1)]
    found = solve(problem, solver, **options)
    assert found.energy == pytest.approx(with_term(plain, found.plan))
    assert found.energy == pytest.approx(min(energies), abs=0.1 if "max_variables" in options else 1e-6)
    assert with_term(PROBLEM, solve(PROBLEM).plan) > min(energies) + 0.1  # the term changes the answer


def test_what_cannot_honour_a_term_refuses():
    for problem in (PROBLEM.plus(TERM), Subclass(*TIMES, tau=[0.2, 0.8])):
        with pytest.raises(InputError, match="exact cannot honour"):
            solve(problem)
    with pytest.raises(InputError, match=r"problem\.variables"):
        PROBLEM.plus(dimod.BQM({"a": 1}, {}, 0, "BINARY"))
    with pytest.raises(InputError, match=r"problem\.plus"):
        solve(PROBLEM.to_bqm())


def test_decode_takes_a_dict_and_a_sample_set():
    best = solve(PROBLEM).plan.tolist()
    samples = dimod.ExactSolver().sample(PROBLEM.to_bqm())
    for given in (samples, samples.first.sample, samples.change_vartype("SPIN", inplace=False)):
        plan, repaired = PROBLEM.decode(given)
        assert (plan.tolist(), repaired) == (best, False)


def test_a_sampler_gets_what_its_signature_takes_but_its_parameters_leave_out():
    class Modest:
        parameters = {}  # noqa: RUF012

        def sample(self, bqm, num_reads=1, seed=None):
            return dimod.RandomSampler().sample(bqm, num_reads=num_reads, seed=seed)

    one, again = (solve(PROBLEM, Modest(), num_reads=7, seed=3).read_energies.tolist() for _ in range(2))
    assert one == again
    assert len(one) == 7
    fields = {"beta_schedule_type": "custom", "Hp_field": [0.1] * 3, "Hd_field": [1] * 3, "num_reads": 9}
    assert len({tuple(solve(PROBLEM, PathIntegralAnnealingSampler(), **fields).read_energies) for _ in range(3)}) == 1


def test_the_command_takes_a_term_and_a_sampler_and_the_store_follows_their_files(mmdp, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    text = "import dimod\ndef term(problem, seen):\n    return dimod.BQM({{(0, 3): {}}}, {{}}, 0, 'BINARY')\n"
    waits = []
    for bias in (0, -9):
        Path("own_term.py").write_text(text.format(bias))
        policies = ["dynamic:term=own_term:term,solver=sqa", "static:solver=dwave.samplers:SteepestDescentSolver"]
        status, out, _ = mmdp(
            "compare", "--horizon=900", "--episodes=1", "--json", "--store=kept", *(f"--policy={p}" for p in policies)
        )
        assert status == 0
        waits.append([result["metrics"]["wait_time_s"]["mean"] for result in json.loads(out)["results"]])
    assert waits[0][0] != waits[1][0]
    assert waits[0][1] == waits[1][1]
    for policy, cause in [("dynamic:term=own_term:term", "cannot honour"), ("dynamic:solver=nowhere:X", "Cannot load")]:
        status, _, said = mmdp("compare", "--policy", policy)
        assert (status, cause in said) == (2, True)

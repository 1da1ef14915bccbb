"""A researcher's own formulation, as a OneStopProblem or as a Problem, against brute force."""

import dimod
import numpy as np
import pytest

from helpers import valid_assignments
from mmdp_gym import InputError
from mmdp_policies.qubo import DispatchProblem, OneStopProblem, Problem, solve


class Given(OneStopProblem):
    def __init__(self, costs, n_stations, term, **options):
        super().__init__(costs, n_stations, **options)
        self.term = term

    def quadratic_term(self):
        return self.term


def random_problem(seed, n_vehicles=3, n_stations=3, n_customers=1):
    """Costs and couplings of both signs. By seed, with capacity, with ruled-out pairs, and over spins."""
    generator = np.random.default_rng(seed)
    costs = generator.normal(size=(n_vehicles, n_stations + n_customers))
    term = dimod.BQM(generator.normal(size=(costs.size,) * 2) / 3, "SPIN" if seed % 5 == 4 else "BINARY")
    term.relabel_variables(dict(enumerate(np.ndindex(costs.shape))))
    term.offset = 10 * generator.normal()
    if seed % 3 == 1:
        costs[0, 1] = costs[1, -1] = np.inf
    return Given(costs, n_stations, term, capacity=[1, 2, *[n_vehicles] * (n_stations - 2)] if seed % 2 else None)


def brute_force(problem):
    """Every valid plan's energy, from the definition."""
    n_vehicles, n_targets = problem.costs.shape
    n_stations = len(problem.capacity)
    off = min(problem.term.vartype.value)
    energies = {}
    for plan in valid_assignments(n_vehicles, n_stations, n_targets - n_stations):
        cost = problem.costs[np.arange(n_vehicles), plan].sum()
        if cost < np.inf and (np.bincount(plan, minlength=n_stations)[:n_stations] <= problem.capacity).all():
            sample = {(i, t): 1 if plan[i] == t else off for i, t in problem.term.variables}
            energies[tuple(plan)] = cost + problem.term.energy(sample)
    return energies


@pytest.mark.parametrize("seed", range(30))
def test_every_form_has_the_energies_of_the_definition_and_a_valid_ground_state(seed):
    problem = random_problem(seed)
    energies = brute_force(problem)
    bqm, cqm = problem.to_bqm(), problem.to_cqm()
    for plan, energy in energies.items():
        bits = dict(zip(problem.variables, problem.encode(plan).tolist(), strict=True))
        assert [problem.energy(plan), bqm.energy(bits), cqm.objective.energy(bits)] == pytest.approx([energy] * 3)
        assert (tuple(problem.decode(bits)[0]), problem.decode(bits)[1]) == (plan, False)
    ground = solve(problem, dimod.ExactSolver())
    assert (ground.repaired, ground.raw_energy) == (False, pytest.approx(min(energies.values())))


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("sqa", {"reads": 20}),
        ("gurobi", {}),
        ("neal", {"reads": 300}),
        ("neal", {"relax": True, "patience": 5}),
        ("pimc", {"relax": True, "patience": 5}),
        ("chip", {"relax": True, "patience": 5}),
    ],
)
def test_every_solver_that_can_take_it_finds_the_optimum(solver, options):
    for problem in map(random_problem, range(6)):
        found = solve(problem, solver, **options)
        assert (found.repaired, found.energy) == (False, pytest.approx(min(brute_force(problem).values())))
        assert found.read_energies.min() == pytest.approx(found.energy)


def test_a_sampler_of_constrained_models_finds_the_optimum():
    problem = random_problem(1)
    assert solve(problem, dimod.ExactCQMSolver()).energy == pytest.approx(min(brute_force(problem).values()))


@pytest.mark.parametrize("seed", range(6))
def test_a_part_has_the_energies_of_the_whole_and_splitting_improves_a_plan(seed):
    problem = random_problem(seed, 5, 3, 2)
    energies = brute_force(problem)
    plan = np.array(max(energies, key=energies.get))
    vehicles = np.array([4, 0, 2])
    targets = np.union1d(plan[vehicles], [0, 2])
    part = problem.part(plan, vehicles, targets)
    differences = []
    for inner in valid_plans(part):
        whole = plan.copy()
        whole[vehicles] = targets[inner]
        differences.append(energies[tuple(whole)] - part.energy(inner))
    assert len(differences) > 1
    assert np.ptp(differences) < 1e-9
    split = solve(problem, "sqa", start=plan, max_variables=12)
    assert split.info["parts"] > 1
    assert split.energy == pytest.approx(energies[tuple(split.plan)])
    assert split.energy < np.median(list(energies.values()))


def valid_plans(problem):
    empty = Given(problem.costs, len(problem.capacity), dimod.BQM("BINARY"), capacity=problem.capacity)
    return map(np.array, brute_force(empty))


def test_an_empty_term_a_further_term_and_an_own_to_bqm_all_count():
    extra = dimod.BQM({(0, 0): 7.0}, {}, 0, "BINARY")

    class Overriding(Given):
        def to_bqm(self):
            return super().to_bqm() + extra

    arguments = [[0, 1], [0, 2]], 2, dimod.BQM("BINARY")
    for solver in ("sqa", dimod.ExactSolver()):
        assert solve(Given(*arguments), solver).plan.tolist() == [0, 0]
        assert solve(Given(*arguments).plus(extra), solver).plan.tolist() == [1, 0]
        assert solve(Overriding(*arguments), solver).plan.tolist() == [1, 0]


def test_a_built_in_problem_shows_its_term_and_refuses_another():
    problem = DispatchProblem([[10, 40], [30, 20]], [[50], [5]], tau=[0.2, 0.8])
    copy = Given(problem.costs, 2, problem.quadratic_term())
    assert brute_force(copy) == pytest.approx({plan: problem.energy(plan) for plan in brute_force(copy)})
    with pytest.raises(InputError, match="Subclass OneStopProblem"):
        type("Mine", (DispatchProblem,), {"quadratic_term": Given.quadratic_term})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"costs": [[1, 2], [3]]}, "array of numbers"),
        ({"costs": [1, 2]}, "2 dimension"),
        ({"costs": [[1, np.nan]]}, "NaN"),
        ({"costs": [[1, -np.inf]]}, "-inf"),
        ({"costs": np.zeros((0, 2))}, "number of vehicles"),
        ({"costs": [[1, 2, 3, 4]]}, "more customers"),
        ({"costs": [[np.inf, np.inf]]}, "only infinite costs"),
        ({"capacity": [0, 0]}, "No assignment"),
        ({"n_stations": 3}, "n_stations"),
        ({"capacity": [1]}, "capacity needs 2"),
        ({"penalty": 0}, "penalty"),
        ({"term": None}, "BinaryQuadraticModel"),
        ({"term": dimod.BQM({(5, 0): 1}, {}, 0, "BINARY")}, r"\(5, 0\)"),
        ({"term": dimod.BQM({(0, 0): np.inf}, {}, 0, "BINARY")}, "not finite"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        solve(Given(**{"costs": [[1, 2]], "n_stations": 2, "term": dimod.BQM("BINARY")} | changes), "sqa")


@pytest.mark.parametrize(("solver", "cause"), [("exact", "no algorithm.*Given.*sqa"), ("local", "CoverProblem")])
def test_a_solver_that_cannot_take_it_refuses(solver, cause):
    with pytest.raises(InputError, match=cause):
        solve(random_problem(0), solver)


class BinaryCode:
    """One vehicle, whose station from 0 to 15 is written in bits. It has only what a sampler of BQMs needs."""

    variables = property(lambda _: [1, 2, 4, 8])

    def to_bqm(self):
        bqm = dimod.BQM("BINARY")
        bqm.add_linear_equality_constraint([(value, value) for value in self.variables], 1, -5)
        return bqm

    def energy(self, plan):
        return float(plan[0] - 5) ** 2

    def decode(self, bits):
        return np.array([np.dot(bits, self.variables)]), False


class Inheriting(BinaryCode, Problem):
    pass


@pytest.mark.parametrize("kind", [BinaryCode, Inheriting])
def test_a_problem_needs_only_what_its_solver_uses_and_the_others_name_what_it_lacks(kind):
    for solver in ("neal", "pimc", "gurobi", "chip", dimod.ExactSolver()):
        assert solve(kind(), solver).targets.tolist() == [5]
    for solver, options, cause in [
        ("exact", {}, "optimum"),
        ("sqa", {}, "landscape"),
        (dimod.ExactCQMSolver(), {}, "to_cqm"),
        ("neal", {"start": [3]}, "encode"),
        ("gurobi", {"start": [3]}, "encode"),
        ("neal", {"relax": True}, "OneStopProblem"),
        ("local", {}, "CoverProblem"),
    ]:
        with pytest.raises(InputError, match=cause):
            solve(kind(), solver, **options)
    with pytest.raises(InputError, match="OneStopProblem"):
        solve(type("Large", (kind,), {"variables": list(range(9))})(), "neal", max_variables=8)

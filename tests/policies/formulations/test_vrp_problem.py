"""The VRP baseline against brute force and the appendix's equations."""

import itertools

import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmdp_policies.qubo import VrpProblem, solve

SHAPES = st.tuples(st.integers(1, 3), st.integers(1, 2), st.integers(0, 6), st.integers(0, 999))


def draw(shape):
    n, n_s, n_c, seed = shape
    generator = np.random.default_rng(seed)
    n_c = min(n_c, 2 * n)
    return [200 * generator.random(size) for size in ((n, n_s), (n, n_c), (n_c, n_s + n_c))], generator


@given(SHAPES)
def test_the_bqm_equals_the_appendix_term_by_term(shape):
    (to_s, to_c, onward), generator = draw(shape)
    n, n_s = to_s.shape
    n_c = to_c.shape[1]
    for a2, b in [(1 / 3, 0.001), (0.1, 0)]:
        problem = VrpProblem(to_s, to_c, onward, a2, b)
        bits = generator.integers(2, size=(n, n_s + 2 * n_c))
        s = bits[:, :n_s]
        c1 = bits[:, n_s : n_s + n_c]
        c2 = bits[:, n_s + n_c :]
        h_a0 = sum(
            one * other for group in (s, c1, c2) for row in group for one, other in itertools.combinations(row, 2)
        )
        h_a1 = (((c1 + c2).sum(axis=0) - 1) ** 2).sum()
        has_s = s.sum(axis=1)
        has_1 = c1.sum(axis=1)
        has_2 = c2.sum(axis=1)
        h_a2 = (2 - 2 * has_s - has_1 - has_2 + has_s * has_1 + 2 * has_s * has_2).sum()
        h_a3 = (c1.sum() - min(n, n_c)) ** 2
        h_b = sum(
            (1 - has_1[i]) * s[i] @ to_s[i] + c1[i] @ (to_c[i, :, None] + onward) @ np.r_[s[i], c2[i]] for i in range(n)
        )
        assert problem.to_bqm().energy((bits.ravel(), problem.variables)) == pytest.approx(
            h_a0 + h_a1 + a2 * h_a2 + h_a3 + b * h_b
        )


@given(SHAPES)
def test_exact_equals_brute_force(shape):
    (to_s, to_c, onward), _ = draw(shape)
    n, n_s = to_s.shape
    n_c = to_c.shape[1]
    totals = []
    for vehicles in itertools.permutations(range(n)):
        for order in itertools.permutations(range(n_c)):
            total = sum(to_s[i].min() for i in vehicles[n_c:])
            for i, first, second in itertools.zip_longest(vehicles[:n_c], order[:n], order[n:]):
                total += to_c[i, first] + (onward[first, :n_s].min() if second is None else onward[first, n_s + second])
            totals.append(total)
    problem = VrpProblem(to_s, to_c, onward)
    solution = solve(problem)
    assert solution.energy == pytest.approx(0.001 * min(totals))
    assert problem.to_bqm().energy((problem.encode(solution.plan), problem.variables)) == pytest.approx(solution.energy)
    assert solve(problem, "sqa", reads=8).energy == pytest.approx(solution.energy)


def test_long_trips_make_an_invalid_ground_state_that_is_repaired():
    problem = VrpProblem([[10.0]], [[5000.0]], [[5000.0, 0.0]])
    solution = solve(problem, dimod.ExactSolver())
    assert (solution.repaired, solution.plan.tolist(), solution.energy) == (True, [[1, 0]], pytest.approx(10))
    assert solution.raw_energy < 10

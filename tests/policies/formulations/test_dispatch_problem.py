"""The dispatch QUBO against brute force and the paper's equations."""

import itertools
import math

import dimod
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from helpers import valid_assignments
from mmdp_gym import InputError
from mmdp_policies.formulations import station_times
from mmdp_policies.formulations.power_sums import by_power_sums
from mmdp_policies.qubo import DispatchProblem, expected_station_times, solve

# Vehicles, stations, customers, a seed, and the longest time. Few distinct times make ties.
SHAPES = st.tuples(
    st.integers(1, 4), st.integers(1, 3), st.integers(0, 4), st.integers(0, 999), st.sampled_from([0, 2, 300])
)


def draw(shape):
    n, n_s, n_c, seed, longest = shape
    generator = np.random.default_rng(seed)
    times = generator.integers(longest + 1, size=(n, n_s + min(n, n_c))).astype(float)
    return times[:, :n_s], times[:, n_s:], 2 * generator.random(n_s), generator


def papers_h(stations, customers, tau, b0, b1, bits):
    times = np.hstack([stations, customers])
    n_s = len(tau)
    h_a0 = ((bits.sum(axis=1) - 1) ** 2).sum()
    h_a1 = ((bits[:, n_s:].sum(axis=0) - 1) ** 2).sum()
    h_b0 = (times * bits).sum() / times.mean() if times.any() else 0
    return h_a0 + h_a1 + b0 * h_b0 + b1 * ((tau - bits[:, :n_s].sum(axis=0)) ** 2).sum()


def edge_cases(test):
    for shape in [(3, 2, 0, 0, 300), (3, 2, 3, 0, 300), (3, 1, 1, 0, 300), (1, 3, 1, 0, 300), (3, 2, 1, 0, 0)]:
        test = example(shape, 0.3)(test)
    return given(SHAPES, st.sampled_from([0, 0.02, 0.3, 5]))(test)


@edge_cases
def test_exact_equals_brute_force(shape, b1):
    stations, customers, tau, _ = draw(shape)
    one_hot = np.eye(len(tau) + customers.shape[1])
    best = min(
        papers_h(stations, customers, tau, 0.1, b1, one_hot[plan])
        for plan in valid_assignments(*stations.shape, customers.shape[1])
    )
    solution = solve(DispatchProblem(stations, customers, tau, 0.1, b1))
    assert solution.energy == pytest.approx(best, abs=1e-12)
    assert papers_h(stations, customers, tau, 0.1, b1, one_hot[solution.targets]) == pytest.approx(best, abs=1e-12)


@edge_cases
def test_the_bqm_equals_the_papers_h_on_any_bits(shape, b1):
    stations, customers, tau, generator = draw(shape)
    for b0 in (0, 0.1):
        bqm = DispatchProblem(stations, customers, tau, b0, b1).to_bqm()
        for bits in generator.integers(2, size=(8, len(stations), len(tau) + customers.shape[1])):
            assert bqm.energy(dict(np.ndenumerate(bits))) == pytest.approx(
                papers_h(stations, customers, tau, b0, b1, bits)
            )


@given(SHAPES, st.sampled_from([0, 1, 20]), st.booleans())
def test_with_the_auto_penalty_the_ground_state_is_the_best_valid_plan(shape, b1, limited):
    stations, customers, tau, generator = draw((min(shape[0], 3), shape[1], min(shape[2], 2), *shape[3:]))
    n, n_s = stations.shape
    capacity = np.full(n_s, n)
    allowed = np.ones((n, n_s + customers.shape[1]), bool)
    if limited:
        capacity = generator.integers(3, size=n_s)
        allowed = generator.random(allowed.shape) < 0.8
    problem = DispatchProblem(
        stations, customers, 3 * tau, 0.1, b1, customer_weight=100, penalty="auto", capacity=capacity, allowed=allowed
    )
    plans = [
        plan
        for plan in valid_assignments(n, n_s, customers.shape[1])
        if allowed[range(n), plan].all() and (np.bincount(plan, minlength=n_s)[:n_s] <= capacity).all()
    ]
    if not plans:
        with pytest.raises(InputError, match="No assignment"):
            solve(problem)
        return
    best = min(map(problem.energy, plans))
    ground = solve(problem, dimod.ExactSolver())
    assert not ground.repaired
    assert [solve(problem).energy, ground.raw_energy] == pytest.approx([best, best], abs=1e-7)
    assert problem.to_bqm().energy((problem.encode(plans[-1]), problem.variables)) == pytest.approx(
        problem.energy(plans[-1]), abs=1e-7
    )


@pytest.mark.parametrize("n", [70, 210])  # the larger takes the large fleets' solver
@pytest.mark.parametrize("seed", range(8))
def test_exact_equals_scipy_on_stations_expanded_into_slots(seed, n):
    generator = np.random.default_rng(seed)
    n_s = 9
    n_c = n * seed // 7
    times = 500 * generator.random((n, n_s + n_c))
    tau = 12 * generator.random(n_s)
    b1 = 10.0 ** -(seed % 4)
    costs = 0.1 * times / times.mean()
    slots = costs[:, :n_s, None] + b1 * (2 * np.arange(1, n + 1) - 1 - 2 * tau[:, None])
    allowed = generator.random(times.shape) > 0.4 * (seed % 2)
    capacity = generator.integers(n // 9, n // 4, n_s)
    slots[~allowed[:, :n_s, None] | (np.arange(n) >= capacity[:, None])] = np.inf
    table = np.hstack([slots.reshape(n, -1), np.where(allowed, costs, np.inf)[:, n_s:] - 1000])
    best = table[linear_sum_assignment(table)].sum() + 1000 * n_c + b1 * tau @ tau
    problem = DispatchProblem(times[:, :n_s], times[:, n_s:], tau, 0.1, b1, capacity=capacity, allowed=allowed)
    assert solve(problem).energy == pytest.approx(best, abs=1e-7)


def subset_sum(times, n_customers, n_stations, theta):
    n_free = len(times) - n_customers
    chances = {
        n: math.comb(n_free, n) * (1 / n_stations) ** n * (1 - 1 / n_stations) ** (n_free - n)
        for n in range(1, n_free + 1)
    } or {1: 1}
    total = 0
    for n, chance in chances.items():
        means = np.array([np.mean(subset) for subset in itertools.combinations(times, n)])
        total += chance * np.average(means, weights=np.exp((means.min() - means) / theta))
    return total / sum(chances.values())


@given(
    st.tuples(
        st.integers(1, 8), st.integers(1, 4), st.integers(0, 8), st.integers(0, 999), st.sampled_from([0, 300, 10**5])
    ),
    st.sampled_from([1, 110]),
)
@example((6, 1, 2, 0, 300), 110)
@example((6, 3, 6, 0, 300), 110)
def test_the_dynamic_times_equal_the_sum_over_subsets(shape, theta):
    stations, customers, _, _ = draw(shape)
    expected = [subset_sum(column, customers.shape[1], stations.shape[1], theta) for column in stations.T]
    np.testing.assert_allclose(
        expected_station_times(stations, customers.shape[1], theta), expected, rtol=1e-9, atol=1e-9
    )


@pytest.mark.parametrize(("theta", "serves"), [(500, True), (60, True), (0.01, False)])
def test_power_sums_equal_the_recurrence_or_decline(theta, serves):
    times = 3000 * np.random.default_rng(0).random((600, 80)) ** 2
    quick = by_power_sums(times, station_times._size_probabilities(600, 80, 1e-5), theta)
    assert (quick is not None) == serves
    slow = station_times._by_recurrence(times[None], 80, np.array([0]), np.array([float(theta)]))[0]
    np.testing.assert_allclose(expected_station_times(times, 0, theta), slow, rtol=2e-5)


@pytest.mark.parametrize("n_stations", [4, 200])
def test_the_dynamic_times_hold_at_2000_vehicles(n_stations):
    """With two distinct times, the sum over subsets is one over how many are near."""
    from scipy.special import gammaln, softmax
    from scipy.stats import binom

    near = 300
    far = 1700
    sizes = np.arange(1, 1901)
    means = []
    for n in sizes:
        k = np.arange(max(0, n - far), min(n, near) + 1)
        mean_s = (20 * k + 3000 * (n - k)) / n
        ways = -gammaln(k + 1) - gammaln(near - k + 1) - gammaln(n - k + 1) - gammaln(far - n + k + 1)
        means.append(softmax(ways - mean_s / 100) @ mean_s)
    times = np.tile(np.r_[np.full(near, 20.0), np.full(far, 3000.0)][:, None], n_stations)
    expected = np.average(means, weights=binom.pmf(sizes, 1900, 1 / n_stations))
    np.testing.assert_allclose(expected_station_times(times, 100, 100), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[np.nan]], [], [1]), "NaN"),
        (([[1]], [[1, 2]], [1]), "at most 1 columns"),
        (([[1, 2]], [], [1]), "2 values"),
        (([[1]], [], [1], -1), "b0"),
    ],
)
def test_a_bad_problem_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        DispatchProblem(*arguments)

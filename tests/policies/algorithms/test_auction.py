"""The auction against scipy's exact matching."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from mmdp_gym.jit import compiled
from mmdp_policies.algorithms.auction import match_by_auction


@compiled
def auction(costs, tolerance):
    return match_by_auction(costs, tolerance)


@given(
    st.integers(1, 30), st.integers(1, 20), st.sampled_from(["any", "line", "equal", "ruled out"]), st.integers(0, 999)
)
def test_it_is_within_its_tolerance_of_the_best_matching(n_rows, n_spare, kind, seed):
    generator = np.random.default_rng(seed)
    costs = 100 * generator.random((n_rows, max(n_rows + n_spare - 1, 2)))
    if kind == "line":
        costs = np.abs(costs[:, :1] - costs[0]).round()
    if kind == "equal":
        costs[:] = 7
    if kind == "ruled out":
        costs[costs > 30] = 1e9
    columns = auction(costs, 0.01)
    assert len(set(columns)) == n_rows
    assert (
        costs[range(n_rows), columns].sum() <= costs[linear_sum_assignment(costs)].sum() + 0.01 * costs.shape[1] + 1e-3
    )

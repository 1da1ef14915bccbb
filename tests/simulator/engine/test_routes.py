"""Routes against scipy, with all rows and with few."""

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from mmdp_gym import RoadNetwork
from mmdp_gym.engine.maps.routes import empty_routes
from mmdp_gym.engine.targets import _fill_between


@pytest.mark.parametrize("n_rows", [1, 3, 60])
def test_times_equal_scipys_however_few_rows_are_kept(n_rows):
    generator = np.random.default_rng(0)
    ring = np.arange(60)
    tails = np.r_[ring, generator.integers(60, size=150)]
    heads = np.r_[np.roll(ring, 1), generator.integers(60, size=150)]
    network = RoadNetwork(generator.random((60, 2)), tails, heads, np.ones(210), 50 * generator.random(210))
    targets = generator.integers(60, size=200, dtype=np.int32)
    times_s = np.empty((60, 200))
    _fill_between(empty_routes(network, n_rows), ring.astype(np.int32), targets, times_s)
    np.testing.assert_array_equal(times_s, dijkstra(network.graph())[:, targets])

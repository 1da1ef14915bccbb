"""This module finds places that are given in degrees on the street network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import Transformer
from scipy.spatial import KDTree

from mmdp_gym import InputError, Scenario
from mmdp_policies.live.snapshot import Position

NOISE_M = 30.0  # This is the usual error of a satellite position among houses.
_OFF_MAP_M = 250.0  # A place this far from every street is off the map.
_SAMPLE_M = 20.0  # Streets are searched as points at this distance, or at a longer one on a huge map.
_MOST_SAMPLES = 2_000_000
_FAR_M = 1e9


class OnStreet(NamedTuple):
    """For each point, these are the two ends of its street and a drive for each, infinite against a one-way street."""

    ends: NDArray[np.int64]  # (points, 2)
    drives_s: NDArray[np.float64]


class Spots(NamedTuple):
    """For each point, these are the edge that is nearest to it, and how far along that edge it lies, from 0 to 1."""

    edges: NDArray[np.int64]
    shares: NDArray[np.float64]


class Locator:
    """This class searches one scenario's streets. Its ``degrees`` are the longitude and the latitude of each node."""

    def __init__(self, scenario: Scenario) -> None:
        network = self._network = scenario.network
        if not network.crs:
            raise InputError(
                f"{scenario!r} is no real place, so degrees cannot be laid on it. Make one with mmdp import."
            )
        self._to_metres = Transformer.from_crs("EPSG:4326", network.crs, always_xy=True)
        east, north = network.positions.T
        self.degrees = np.column_stack(self._to_metres.transform(east, north, direction="INVERSE")).round(7)
        self._nodes = KDTree(network.positions)
        self._starts = network.positions[network.tails]
        self._spans = network.positions[network.heads] - self._starts
        self._lengths_m = np.maximum(np.hypot(*self._spans.T), 1e-6)
        counts = np.ceil(self._lengths_m / max(_SAMPLE_M, self._lengths_m.sum() / _MOST_SAMPLES)).astype(int)
        self._edges = np.repeat(np.arange(len(counts)), counts)
        shares = (np.arange(counts.sum()) - (counts.cumsum() - counts)[self._edges] + 0.5) / counts[self._edges]
        self._samples = KDTree(self._starts[self._edges] + shares[:, None] * self._spans[self._edges])
        back_s = network.graph()[network.heads, network.tails]
        self._back_s = np.where(back_s > 0, back_s, np.inf)

    def metres(self, places: Sequence[Position]) -> NDArray[np.float64]:
        """Project places to the network's (places, 2) coordinates. One that is unknown or not on earth lies far off."""
        lons, lats = np.array([(place["lon"], place["lat"]) for place in places], float).reshape(-1, 2).T
        east, north = self._to_metres.transform(lons.tolist(), lats.tolist())
        points = np.nan_to_num(np.column_stack([east, north]), nan=_FAR_M).clip(-_FAR_M, _FAR_M)
        points[abs(lons) > 180] = _FAR_M
        return points

    def is_on_map(self, points: NDArray[np.float64]) -> NDArray[np.bool_]:
        return self._samples.query(points, distance_upper_bound=_OFF_MAP_M + _SAMPLE_M)[0] < np.inf

    def nodes(self, points: NDArray[np.float64]) -> NDArray[np.int64]:
        """Find the node that is nearest to each point."""
        return self._nodes.query(points)[1]

    def spots(self, points: NDArray[np.float64]) -> Spots:
        """Find the street that is nearest to each point."""
        near = self._edges[self._samples.query(points, k=min(6, len(self._edges)))[1]]
        offsets = points[:, None] - self._starts[near]
        shares = ((offsets * self._spans[near]).sum(axis=2) / self._lengths_m[near] ** 2).clip(0, 1)
        best = np.arange(len(points)), np.hypot(*(offsets - shares[..., None] * self._spans[near]).T).T.argmin(axis=1)
        return Spots(near[best], shares[best])

    def ways_out(self, spots: Spots) -> OnStreet:
        """Return the drives from each spot to the ends of its street."""
        network = self._network
        edges, share = spots
        times_s = network.times_s[edges]
        may_not_have_left = (share * self._lengths_m[edges] < NOISE_M / 2) & (self._back_s[edges] == np.inf)
        back_s = np.where(may_not_have_left, times_s, self._back_s[edges]) * np.maximum(share, 1e-9)
        ends = np.column_stack([network.tails[edges], network.heads[edges]]).astype(np.int64)
        return OnStreet(ends, np.column_stack([back_s, (1 - share) * times_s]))

    def ways_in(self, points: NDArray[np.float64], spots: Spots) -> OnStreet:
        """Return the drives from the ends of each spot's street to it. A point beside a node has that as both ends."""
        network = self._network
        edges, share = spots
        ends = np.column_stack([network.tails[edges], network.heads[edges]]).astype(np.int64)
        drives_s = np.column_stack([share * network.times_s[edges], np.maximum(1 - share, 1e-9) * self._back_s[edges]])
        distances_m, nodes = self._nodes.query(points)
        is_at_end = np.minimum(share, 1 - share) * self._lengths_m[edges] < NOISE_M / 2
        nodes = np.where(distances_m < NOISE_M / 2, nodes, np.where(share < 0.5, ends[:, 0], ends[:, 1]))
        is_beside = is_at_end | (distances_m < NOISE_M / 2)
        ends[is_beside] = nodes[is_beside, None]
        drives_s[is_beside] = 0
        return OnStreet(ends, drives_s)

    def street_numbers(self, edges: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return a number for each edge, which the edge in the opposite direction shares."""
        tails, heads = self._network.tails[edges].astype(np.int64), self._network.heads[edges].astype(np.int64)
        return np.minimum(tails, heads) * self._network.n_nodes + np.maximum(tails, heads)

    def along_street_s(self, starts: Spots, goals: Spots) -> NDArray[np.float64]:
        """Return the drive between pairs of spots on the same street. It is infinite against a one-way street."""
        network = self._network
        is_alike = network.tails[starts.edges] == network.tails[goals.edges]
        ahead = goals.shares - np.where(is_alike, starts.shares, 1 - starts.shares)
        is_forward = ahead * self._lengths_m[goals.edges] > -NOISE_M / 2
        return abs(ahead) * np.where(is_forward, network.times_s[goals.edges], self._back_s[goals.edges])

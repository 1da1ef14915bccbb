"""This module finds places that are given in degrees on the street network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import Transformer
from scipy.spatial import KDTree

from mmdp_gym import InputError, Scenario
from mmdp_policies.live.snapshot import Place

NOISE_M = 30.0  # This is the usual error of a satellite position among houses.
_OFF_MAP_M = 250.0  # A place this far from every street is off the map.
_SAMPLE_M = 20.0  # Streets are searched as points at this distance, or at a longer one on a huge map.
_MOST_SAMPLES = 2_000_000
_FAR_M = 1e9


class OnStreet(NamedTuple):
    """For each point, these are the two ends of its street and the drive to each, infinite against a one-way street."""

    ends: NDArray[np.int64]  # (points, 2)
    drives_s: NDArray[np.float64]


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

    def metres(self, places: Sequence[Place]) -> NDArray[np.float64]:
        """Project places to the network's (places, 2) coordinates. A place that is not on the earth lies far away."""
        east, north = self._to_metres.transform([place["lon"] for place in places], [place["lat"] for place in places])
        points = np.nan_to_num(np.column_stack([east, north]), nan=_FAR_M).clip(-_FAR_M, _FAR_M)
        points[[abs(place["lon"]) > 180 for place in places]] = _FAR_M
        return points

    def is_on_map(self, points: NDArray[np.float64]) -> NDArray[np.bool_]:
        return self._samples.query(points, distance_upper_bound=_OFF_MAP_M + _SAMPLE_M)[0] < np.inf

    def nodes(self, points: NDArray[np.float64]) -> NDArray[np.int64]:
        """Find the node that is nearest to each point."""
        return self._nodes.query(points)[1]

    def on_street(self, points: NDArray[np.float64]) -> OnStreet:
        """Find the street that is nearest to each point."""
        network = self._network
        near = self._edges[self._samples.query(points, k=min(6, len(self._edges)))[1]]
        offsets = points[:, None] - self._starts[near]
        shares = ((offsets * self._spans[near]).sum(axis=2) / self._lengths_m[near] ** 2).clip(0, 1)
        best = np.arange(len(points)), np.hypot(*(offsets - shares[..., None] * self._spans[near]).T).T.argmin(axis=1)
        edges = near[best]
        share = shares[best]
        times_s = network.times_s[edges]
        may_not_have_left = (share * self._lengths_m[edges] < NOISE_M / 2) & (self._back_s[edges] == np.inf)
        back_s = np.where(may_not_have_left, times_s, self._back_s[edges]) * np.maximum(share, 1e-9)
        ends = np.column_stack([network.tails[edges], network.heads[edges]]).astype(np.int64)
        return OnStreet(ends, np.column_stack([back_s, (1 - share) * times_s]))

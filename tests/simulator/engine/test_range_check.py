"""With known destinations, a battery need only cover the jobs that can occur."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

import mmdp_lab
from mmdp_gym import Battery, Demand, DispatchEnv, InputError, Replay, RoadNetwork, Scenario, ServiceArea, Surge


def with_range(world, range_m):
    return world.replace(battery=Battery(range_m / 1000, 1, 50))


def village(**changes):
    """A street of 10 km. Rides go from node 1 to 5 and from 4 to 2, so the longest job takes 100 + 400 + 500 m."""
    nodes = np.eye(101)
    demand = Demand(0.002, nodes[1] + nodes[4], nodes[5] + nodes[2], [(0, 1, 5), (0, 4, 2)])
    world = Scenario(RoadNetwork.grid(100, 0, 100), [0, 3], demand, 3, destinations_known=True)
    return with_range(world, 1002).replace(**changes)


def test_the_refusal_names_the_ways_out():
    with pytest.raises(InputError, match=r"--service-area auto.*destinations_known=true"):
        DispatchEnv(village(destinations_known=False))


@pytest.mark.parametrize("plugs", [None, [1, 1]])
def test_a_battery_for_the_longest_job_from_either_station_serves_everyone(plugs):
    world = with_range(village(station_plugs=plugs), 1102)
    for result in mmdp_lab.compare(["greedy", "pavone", "cover"], world, episodes=3).results:
        assert result["lowest_charge"].min() >= 0
        assert result["picked_up"].sum() >= result["requests"].sum() - 3 > 40


FAR = Replay(("2024-01-01",), [0], [5], [1], [6])


@pytest.mark.parametrize(
    "change", [{"replay": FAR}, {"past": FAR}, {"surges": [Surge(0, 10, 1, node=50)]}, {"stations": [0, 3, 20]}]
)
def test_every_source_of_jobs_counts(change):
    with pytest.raises(InputError, match="longest job of this demand"):
        DispatchEnv(village(**change))


def test_a_vehicle_cannot_start_beyond_its_range():
    with pytest.raises(InputError, match="from node 90"):
        DispatchEnv(village()).reset(options={"vehicle_nodes": [0, 90, 2]})


@pytest.mark.parametrize("seed", range(6))
def test_the_least_battery_is_that_of_the_longest_of_all_possible_jobs(seed):
    rng = np.random.default_rng(seed)
    grid = RoadNetwork.grid(9, 9)
    lengths_m = rng.integers(50, 400, len(grid.tails))
    network = replace(grid, lengths_m=lengths_m, times_s=lengths_m / 4)
    stations, origins, ends = (rng.choice(50, 4, replace=False) for _ in range(3))
    trips = [(0, origin, rng.integers(60)) for origin in origins[: 2 * (seed % 3)]]
    demand = Demand(0.01, np.bincount(origins, minlength=100), np.bincount(ends, minlength=100), trips or None)
    rides = [trip[1:] for trip in trips] + [(origin, end) for origin in origins[len(trips) :] for end in ends]
    metres = 4 * dijkstra(network.graph())
    rides += zip(stations, stations, strict=True)
    longest_m = max(metres[stations, a].min() + metres[a, b] + metres[b, stations].max() for a, b in rides)
    world = Scenario(network, stations, demand, 2, destinations_known=True)
    assert ServiceArea(with_range(world, longest_m + 1.5)).capacity.any()
    with pytest.raises(InputError, match="longest job"):
        DispatchEnv(with_range(world, longest_m))

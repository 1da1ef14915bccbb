"""Choose the nodes of a network that a service area keeps. Every node that is kept can reach every other."""

import heapq

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mmdp_gym.jit import compiled
from mmdp_gym.world.network import RoadNetwork

_OUTSIDE_WEIGHT = 100  # so large that a connecting route leaves the area only where it must


@compiled
def _mark_routes(
    first_out: NDArray[np.intp], heads: NDArray[np.int32], costs: NDArray[np.float64], is_place: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Mark the nodes of one cheapest route between each two places, by Dijkstra's algorithm from each place.

    A route that passes a third place consists of two routes that other searches find. So a search ends as soon as no
    *direct* route, which is one that has passed no place, is open. The more places there are, the sooner it ends.
    """
    kept = is_place.copy()
    best = np.full(len(is_place), np.inf)
    previous = np.zeros(len(is_place), np.int64)
    is_direct = np.zeros(len(is_place), np.bool_)
    for source in np.flatnonzero(is_place):
        best[source] = 0.0
        is_direct[source] = True
        n_direct = 1
        reached = [source]
        heap = [(0.0, source)]
        while n_direct:
            cost, node = heapq.heappop(heap)
            if cost > best[node]:
                continue
            goes_on = is_direct[node] and (node == source or not is_place[node])
            if is_direct[node] and not goes_on:
                on_route = previous[node]
                while on_route != source:
                    kept[on_route] = True
                    on_route = previous[on_route]
            n_direct -= is_direct[node]
            is_direct[node] = False
            for edge in range(first_out[node], first_out[node + 1]):
                head = np.int64(heads[edge])
                total = cost + costs[edge]
                if total < best[head]:
                    reached.append(head)
                    heapq.heappush(heap, (total, head))
                if total < best[head] or (total == best[head] and not goes_on):
                    n_direct += int(goes_on) - int(is_direct[head])
                    best[head] = total
                    previous[head] = node
                    is_direct[head] = goes_on
        for node in reached:
            best[node] = np.inf
    return kept


def on_routes(network: RoadNetwork, places: NDArray[np.integer], costs: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the nodes in ``places``, and those of a cheapest route between each two. Each edge has a cost above 0."""
    is_place = np.zeros(network.n_nodes, bool)
    is_place[places] = True
    first_out = np.searchsorted(network.tails, np.arange(network.n_nodes + 1))
    return _mark_routes(first_out, network.heads.copy(), costs.copy(), is_place)


def _parts(network: RoadNetwork, kept: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Label the strongly connected parts of the streets between the kept nodes. Every other node is a part itself."""
    edges = kept[network.tails] & kept[network.heads]
    graph = csr_array((network.times_s[edges], (network.tails[edges], network.heads[edges])), shape=(len(kept),) * 2)
    return connected_components(graph, connection="strong")[1]


def connected_inside(network: RoadNetwork, inside: NDArray[np.bool_], places: NDArray[np.integer]) -> NDArray[np.bool_]:
    """Mark the parts of the nodes ``inside`` that hold ``places``, and the routes that join those parts."""
    one_of_each_part = places[np.unique(_parts(network, inside)[places], return_index=True)[1]]
    costs = network.times_s * np.where(inside[network.tails] & inside[network.heads], 1, _OUTSIDE_WEIGHT)
    parts = _parts(network, inside | on_routes(network, one_of_each_part, costs))
    return parts == parts[places[0]]


def subnetwork(network: RoadNetwork, kept: NDArray[np.bool_]) -> RoadNetwork:
    """Return the network of the kept nodes, in their order, with all the edges between them."""
    edges = kept[network.tails] & kept[network.heads]
    numbers = np.cumsum(kept) - 1
    ends = numbers[network.tails[edges]], numbers[network.heads[edges]]
    measures = network.lengths_m[edges], network.times_s[edges]
    return RoadNetwork(network.positions[kept], *ends, *measures, network.crs, network.credit)

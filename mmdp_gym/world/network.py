"""This module describes the road network, a directed graph whose edges have lengths and travel times.

Every time in the simulator is a multiple of one tick, which is 1/256 s. Sums of such times are exact in floating point,
so a planned arrival and the simulated one agree to the last bit.
"""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mmdp_gym.errors import InputError, check_count, check_floats, check_indices, check_number
from mmdp_gym.world.frozen import Frozen, store_fields
from mmdp_gym.world.limits import MAX_EDGES, MAX_NODES

Seconds = TypeVar("Seconds", float, NDArray[np.float64])
TICKS_PER_S = 256
_MAX_EDGE = 1e12  # in metres and in seconds, because routes add edges up in single precision
_MAX_DEGREE = 255  # routes store a turn in one byte


def to_ticks(seconds: Seconds) -> Seconds:
    """Round seconds up to a whole number of ticks. The result is in seconds too."""
    return np.ceil(seconds * TICKS_PER_S) / TICKS_PER_S


def _useful_edges(tails: NDArray[np.int32], heads: NDArray[np.int32], times_s: NDArray[np.float64]) -> NDArray[np.intp]:
    """Return the indices of the edges that are neither loops nor slower than a parallel edge, sorted by tail."""
    order = np.lexsort((times_s, heads, tails))
    repeated = (np.diff(tails[order], prepend=-1) == 0) & (np.diff(heads[order], prepend=-1) == 0)
    return order[~repeated & (tails[order] != heads[order])]


@dataclass(frozen=True, eq=False, repr=False)
class RoadNetwork(Frozen):
    """A road network is a directed graph in which every node can be reached from every other.

    Nodes are numbered from 0, in the order of ``positions``. There may be 2 to 500,000 nodes and 2 to 2,000,000 edges,
    and at most 255 edges may leave one node. A two-way street is two edges. The network drops loops and all but the
    fastest of parallel edges, and stores the other edges sorted by tail.

    Parameters
    ----------
    positions : array of shape (nodes, 2)
        The east and north coordinates of each node, in metres.
    tails : int array of shape (edges,)
        The node that each edge leaves.
    heads : int array of shape (edges,)
        The node that each edge enters.
    lengths_m : array of shape (edges,)
        The length of each edge in metres, from 0 to 1e12.
    times_s : array of shape (edges,)
        The travel time of each edge in seconds, from 0 to 1e12. It is rounded up to a positive multiple of 1/256 s.
    crs : str, default ""
        The map projection of ``positions``, in a form that pyproj reads. It is empty unless the place is real.
    credit : str, default ""
        The attribution that pictures of the map must carry.

    Raises
    ------
    InputError
        If the shapes do not agree, a value or a size is outside its range, or some node cannot reach another.
    """

    positions: NDArray[np.float64]
    tails: NDArray[np.int32]
    heads: NDArray[np.int32]
    lengths_m: NDArray[np.float64]
    times_s: NDArray[np.float64]
    crs: str = ""
    credit: str = ""

    _always_hashed = ("positions", "tails", "heads", "lengths_m", "times_s", "crs", "credit")

    def __post_init__(self) -> None:
        n_nodes = check_count("The number of nodes", len(self.positions), 2, MAX_NODES)
        check_count("The number of edges", len(self.tails), 2, MAX_EDGES)
        positions = check_floats("positions", self.positions, 2, signed=True)
        tails = check_indices("tails", self.tails, n_nodes)
        heads = check_indices("heads", self.heads, n_nodes)
        lengths_m = check_floats("lengths_m", self.lengths_m, 1)
        times_s = np.maximum(to_ticks(check_floats("times_s", self.times_s, 1)), 1 / TICKS_PER_S)
        if positions.shape[1] != 2 or not len(tails) == len(heads) == len(lengths_m) == len(times_s):
            raise InputError("Give two coordinates a node, and one tail, head, length and time an edge.")
        if max(times_s.max(), lengths_m.max()) > _MAX_EDGE:
            raise InputError(f"An edge may have at most {_MAX_EDGE:g} m and as many seconds. Leave closed roads out.")
        kept = _useful_edges(tails, heads, times_s)
        store_fields(self, positions=positions, tails=tails[kept], heads=heads[kept])
        store_fields(self, lengths_m=lengths_m[kept], times_s=times_s[kept])
        n_parts = connected_components(self.graph(), connection="strong", return_labels=False)
        if n_parts > 1:
            raise InputError(
                f"The network falls into {n_parts} parts that cannot all reach each other. "
                "Keep its largest strongly connected part, as mmdp import does."
            )
        if np.bincount(self.tails).max() > _MAX_DEGREE:
            raise InputError(f"More than {_MAX_DEGREE} roads leave one node. Keep only the real streets.")

    def __repr__(self) -> str:
        return f"RoadNetwork({self.n_nodes:,} nodes, {len(self.tails):,} edges)"

    @property
    def n_nodes(self) -> int:
        """This is the number of nodes in the network."""
        return len(self.positions)

    def graph(self) -> csr_array:
        """Return the travel times as a sparse matrix, for use with `scipy.sparse.csgraph`.

        Returns
        -------
        scipy.sparse.csr_array
            A matrix of shape (nodes, nodes), whose entry ``[tail, head]`` is that edge's travel time in seconds.
        """
        return csr_array((self.times_s, (self.tails, self.heads)), shape=(self.n_nodes, self.n_nodes))

    @classmethod
    def grid(
        cls, columns: int, rows: int, block_m: float = 130.0, *, segments: int = 1, speed_m_s: float = 4.0
    ) -> Self:
        """Build a grid of square blocks with two-way streets.

        Nodes are numbered from west to east and then from south to north, and node 0 lies at (0, 0).

        Parameters
        ----------
        columns : int
            The number of blocks from west to east. With 0, the grid is a single street.
        rows : int
            The number of blocks from south to north. With 0, the grid is a single street.
        block_m : float, default 130
            The side of a block, in metres. It must be above 0.
        segments : int, default 1
            The number of edges into which each side of a block is cut. It must be at least 1.
        speed_m_s : float, default 4
            The speed on every street, in metres per second. It must be above 0.

        Returns
        -------
        RoadNetwork
            The grid.

        Raises
        ------
        InputError
            If a value is outside its range, or the grid would not have 2 to 500,000 nodes.

        Examples
        --------
        >>> RoadNetwork.grid(4, 4, segments=4)
        RoadNetwork(145 nodes, 320 edges)
        """
        segments = check_count("segments", segments)
        width = check_count("columns", columns, 0) * segments + 1
        height = check_count("rows", rows, 0) * segments + 1
        check_count("The number of nodes", width * (rows + 1) + (height - rows - 1) * (columns + 1), 2, MAX_NODES)
        step_m = check_number("block_m", block_m, above=True) / segments
        step_s = step_m / check_number("speed_m_s", speed_m_s, above=True)
        y, x = np.indices((height, width))
        east_west = y % segments == 0
        north_south = x % segments == 0
        on_street = east_west | north_south
        nodes = np.cumsum(on_street).reshape(height, width) - 1
        starts = np.concatenate([nodes[:, :-1][east_west[:, :-1]], nodes[:-1][north_south[:-1]]])
        ends = np.concatenate([nodes[:, 1:][east_west[:, 1:]], nodes[1:][north_south[1:]]])
        positions = np.column_stack([x[on_street], y[on_street]]) * step_m
        per_edge = np.ones(2 * len(starts))
        return cls(positions, np.r_[starts, ends], np.r_[ends, starts], per_edge * step_m, per_edge * step_s)

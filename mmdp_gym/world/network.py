"""The road network: a directed graph with travel times."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mmdp_gym.errors import InputError, check_count, check_floats, check_indices, check_number
from mmdp_gym.world.frozen import Frozen
from mmdp_gym.world.limits import MAX_EDGES, MAX_NODES

# Times are multiples of 1/256 s. Sums of them are exact in floating point, so a planned arrival and the
# driven one agree to the bit.
TICKS_PER_S = 256
_LONGEST_EDGE = 1e12  # routes add them up in single precision
_MAX_DEGREE = 255  # routes store a turn in one byte


def to_ticks(seconds: Any) -> Any:
    """Round up to the clock's resolution."""
    return np.ceil(seconds * TICKS_PER_S) / TICKS_PER_S


def fastest_edges(tails: NDArray[Any], heads: NDArray[Any], times_s: NDArray[Any]) -> NDArray[np.intp]:
    """Indices of the edges worth driving, by tail: no loops, and the fastest of parallel ones."""
    order = np.lexsort((times_s, heads, tails))
    repeated = (np.diff(tails[order], prepend=-1) == 0) & (np.diff(heads[order], prepend=-1) == 0)
    return order[~repeated & (tails[order] != heads[order])]


@dataclass(frozen=True, eq=False, repr=False)
class RoadNetwork(Frozen):
    """A strongly connected, directed road graph.

    Parameters
    ----------
    positions
        (nodes, 2) east and north, in metres.
    tails, heads
        The node that each edge leaves and enters. A two-way street is two edges. Loops and the slower
        of parallel edges are left out.
    lengths_m, times_s
        Each edge's length and travel time. Times are rounded up to 1/256 s.
    crs
        The projection of ``positions``, if the network is a real place.
    credit
        A notice that pictures of the map must carry.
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
        if max(times_s.max(), lengths_m.max()) > _LONGEST_EDGE:
            raise InputError(
                f"An edge may have at most {_LONGEST_EDGE:g} m and as many seconds. Leave closed roads out."
            )
        kept = fastest_edges(tails, heads, times_s)
        self._settle(positions=positions, tails=tails[kept], heads=heads[kept])
        self._settle(lengths_m=lengths_m[kept], times_s=times_s[kept])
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
        return len(self.positions)

    def graph(self) -> csr_array:
        """Travel times as a sparse matrix, for `scipy.sparse.csgraph`."""
        return csr_array((self.times_s, (self.tails, self.heads)), shape=(self.n_nodes, self.n_nodes))

    @classmethod
    def grid(
        cls, columns: int, rows: int, block_m: float = 130.0, *, segments: int = 1, speed_m_s: float = 4.0
    ) -> Self:
        """``columns`` × ``rows`` square blocks of two-way streets, each side cut into ``segments`` edges.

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
        along = y % segments == 0
        across = x % segments == 0
        on_street = along | across
        number = np.cumsum(on_street).reshape(height, width) - 1
        one = np.concatenate([number[:, :-1][along[:, :-1]], number[:-1][across[:-1]]])
        other = np.concatenate([number[:, 1:][along[:, 1:]], number[1:][across[1:]]])
        positions = np.column_stack([x[on_street], y[on_street]]) * step_m
        each = np.ones(2 * len(one))
        return cls(positions, np.r_[one, other], np.r_[other, one], each * step_m, each * step_s)

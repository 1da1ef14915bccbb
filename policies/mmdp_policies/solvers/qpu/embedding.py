"""Embed a QUBO in a chip's graph, and read the answers back.

A chip couples each qubit to only a few others. Each variable therefore becomes a chain: a connected set of qubits that
strong couplings hold to one value. A chain whose qubits disagree in a read is broken.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import InputError, import_extra
from mmdp_policies.formulations.problem import Bqm, SampleSet, binary_model
from mmdp_policies.solvers.common.solution import reads_of

Chains = list[list[int]]  # each variable's qubits
Pairs = list[tuple[int, int]]
_MARGIN = 1.5  # a break costs this many times what it could gain
_MIN_STRENGTH = 0.5  # of the strongest coupling: a chain that needs no strength must still beat noise and heat
_MAX_CACHED = 256


def dwave(module: str) -> Any:
    """Import a module of the ``qpu`` extra, or say how to install it."""
    return import_extra(module, "qpu", "A QPU, real or simulated,")


class Layout:
    """A layout is a chip's networkx graph of working qubits, with the embeddings that have been found on it."""

    def __init__(self, graph: Any, name: str) -> None:
        self.graph = graph
        self._name = name
        self._neighbours = {qubit: set(graph[qubit]) for qubit in graph}
        self._cache: dict[tuple[int, frozenset[tuple[int, int]]], Chains] = {}
        self._sparse: list[dict[Any, list[int]]] = []  # earlier embeddings by label, which a subproblem can reuse

    @cached_property
    def _cliques(self) -> Any:
        return dwave("minorminer.busclique").busgraph_cache(self.graph, seed=0)

    @cached_property
    def largest_clique(self) -> int:
        """The most variables that fit on the chip if every two of them are coupled."""
        return len(self._cliques.largest_clique())

    def couplers(self, one: list[int], other: list[int]) -> Pairs:
        """List the couplers that join a qubit of one chain to a qubit of the other."""
        return [(p, q) for p in one for q in sorted(self._neighbours[p].intersection(other))]

    def chains(self, labels: list[Any], pairs: Pairs) -> Chains:
        """Return chains that touch wherever two variables are coupled, or raise `InputError` if none are found.

        ``pairs`` holds the indices of the coupled variables among ``labels``.
        """
        key = len(labels), frozenset(pairs)
        if key not in self._cache:
            if len(self._cache) == _MAX_CACHED:
                del self._cache[next(reversed(self._cache))]
            self._cache[key] = self._search(labels, sorted(pairs))
        return self._cache[key]

    def is_too_large(self, n_variables: int, n_couplings: int) -> bool:
        """Tell whether a problem beyond the largest clique is too large for a search to be worth its time."""
        return n_variables > len(self.graph) / 4 or n_couplings > len(self.graph.edges) / 5

    def _search(self, labels: list[Any], pairs: Pairs) -> Chains:
        """Embed as a clique if one fits, or else as in an earlier problem, or else by minorminer's heuristic."""
        if (size := len(labels)) <= self.largest_clique:
            clique = self._cliques.find_clique_embedding(size)
            return self._trimmed([list(clique[k]) for k in range(size)], pairs)
        for earlier in self._sparse:
            chains = [list(earlier.get(label, ())) for label in labels]
            if all(chains) and all(self.couplers(chains[u], chains[v]) for u, v in pairs):
                return self._trimmed(chains, pairs)
        source = dwave("networkx").empty_graph(size)
        source.add_edges_from(pairs)
        hopeless = self.is_too_large(size, len(pairs))
        settings = {"random_seed": 0, "tries": 3, "chainlength_patience": 2, "max_no_improvement": 5}
        found = {} if hopeless else dwave("minorminer").find_embedding(source, self.graph, **settings)
        if not found:
            raise InputError(
                f"A problem of {size:,} variables and {len(pairs):,} couplings does not fit {self._name}. "
                f"Any of {self.largest_clique} variables does: split it with max_variables={self.largest_clique}."
            )
        self._sparse.append({label: list(found[k]) for k, label in enumerate(labels)})
        return [list(found[k]) for k in range(size)]

    def _trimmed(self, chains: Chains, pairs: Pairs) -> Chains:
        """Remove from the chains' ends the qubits that no coupling needs."""
        owner = {qubit: k for k, chain in enumerate(chains) for qubit in chain}
        partners: list[set[int]] = [set() for _ in chains]
        for u, v in pairs:
            partners[u].add(v)
            partners[v].add(u)

        def is_spare(k: int, qubit: int) -> bool:
            rest = [other for other in chains[k] if other != qubit]
            if len(self._neighbours[qubit].intersection(rest)) != 1:
                return False
            return partners[k] <= {owner.get(near) for other in rest for near in self._neighbours[other]}

        for k, chain in enumerate(chains):
            while (spare := next((qubit for qubit in chain if is_spare(k, qubit)), None)) is not None:
                chain.remove(spare)
                del owner[spare]
        return chains


class Embedded:
    """This is a QUBO on qubits. While no chain is broken, it has the energies of the original.

    The biases are shared out as bits, and not as spins. A part of a chain that is on alone then gains at most the
    variable's negative bias and negative couplings. A break that costs more than those cannot lie below the optimum.

    Parameters
    ----------
    bqm, layout
        The binary model, and the chip to put it on.
    strength
        The coupling within chains as spins, which Ocean calls ``chain_strength``. By default each chain gets just
        enough.

    Attributes
    ----------
    bqm, chains
        The model over the qubits, and each variable's qubits.
    """

    def __init__(self, bqm: Bqm, layout: Layout, strength: float | None = None) -> None:
        linear, (rows, columns, biases), offset = bqm.to_numpy_vectors(list(bqm.variables))[:3]
        rows, columns, biases = (values[biases != 0] for values in (rows, columns, biases))
        pairs = list(zip(np.minimum(rows, columns).tolist(), np.maximum(rows, columns).tolist(), strict=True))
        self.chains = layout.chains(list(bqm.variables), pairs)
        self.bqm = binary_model({}, {}, float(offset))
        for chain, bias in zip(self.chains, linear.tolist(), strict=True):
            self.bqm.add_linear_from((qubit, bias / len(chain)) for qubit in chain)
        for (u, v), bias in zip(pairs, biases.tolist(), strict=True):
            couplers = layout.couplers(self.chains[u], self.chains[v])
            self.bqm.add_quadratic_from((p, q, bias / len(couplers)) for p, q in couplers)
        attraction = np.bincount(np.r_[rows, columns], np.tile((-biases).clip(min=0), 2), len(linear))
        needed = _MARGIN * ((-linear).clip(min=0) + attraction)
        costs = np.maximum(needed, _MIN_STRENGTH * np.abs(biases).max(initial=0) or 1e-9)
        if strength is not None:
            costs[:] = 2 * strength
        for chain, cost in zip(self.chains, costs, strict=True):
            for p, q in layout.couplers(chain, chain):  # each coupler comes twice
                self.bqm.add_linear(p, cost)
                self.bqm.add_quadratic(p, q, -cost)

    def embed_state(self, bits: list[int]) -> dict[int, int]:
        """Give every qubit the bit of its variable."""
        return {qubit: bit for chain, bit in zip(self.chains, bits, strict=True) for qubit in chain}


def unembed(samples: SampleSet, chains: Chains) -> tuple[NDArray[np.int8], dict[str, float]]:
    """Return (reads, variables) each chain's majority, with 0 for a tie, and the chains' figures."""
    qubits = reads_of(samples, [qubit for chain in chains for qubit in chain]).bits
    lengths = np.array([len(chain) for chain in chains])
    shares = np.add.reduceat(qubits.astype(int), lengths.cumsum() - lengths, axis=1) / lengths
    figures = {"qubits": lengths.sum(), "chain_length": lengths.mean(), "longest_chain": lengths.max()}
    figures["chain_break_fraction"] = (shares % 1 > 0).mean()
    return (shares > 0.5).astype(np.int8), {name: float(value) for name, value in figures.items()}

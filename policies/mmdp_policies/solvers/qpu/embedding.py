"""A QUBO on a chip's qubits: which chain stands for each variable, how strong it is, and what its reads mean."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Bqm, SampleSet
from mmdp_gym.errors import InputError, import_extra
from mmdp_policies.solvers.common.solution import reads_of

Chains = list[list[int]]  # for each variable in turn
Pairs = list[tuple[int, int]]
_MARGIN = 1.5
_WEAKEST = 0.5  # of the strongest coupling: a chain that needs no strength must still beat noise and heat
_MOST_KEPT = 256


def dwave(module: str) -> Any:
    return import_extra(module, "qpu", "A QPU, real or simulated,")


class Layout:
    """A chip's working graph, and the embeddings that have been found on it."""

    def __init__(self, graph: Any, name: str) -> None:
        self.graph = graph
        self._name = name
        self._near = {qubit: set(graph[qubit]) for qubit in graph}
        self._found: dict[tuple[int, frozenset[tuple[int, int]]], Chains] = {}
        self._sparse: list[dict[Any, list[int]]] = []  # by label, for problems that are a part of an earlier one

    @cached_property
    def _cliques(self) -> Any:
        return dwave("minorminer.busclique").busgraph_cache(self.graph, seed=0)

    @cached_property
    def largest_clique(self) -> int:
        return len(self._cliques.largest_clique())

    def couplers(self, one: list[int], other: list[int]) -> Pairs:
        return [(p, q) for p in one for q in sorted(self._near[p].intersection(other))]

    def chains(self, labels: list[Any], pairs: Pairs) -> Chains:
        """Chains that touch wherever two variables are coupled. ``pairs`` holds their places among ``labels``."""
        key = len(labels), frozenset(pairs)
        if key not in self._found:
            if len(self._found) == _MOST_KEPT:
                del self._found[next(reversed(self._found))]
            self._found[key] = self._search(labels, sorted(pairs))
        return self._found[key]

    def is_hopeless(self, n_variables: int, n_couplings: int) -> bool:
        """For a problem that is larger than the largest clique."""
        return n_variables > len(self.graph) / 4 or n_couplings > len(self.graph.edges) / 5

    def _search(self, labels: list[Any], pairs: Pairs) -> Chains:
        if (size := len(labels)) <= self.largest_clique:
            clique = self._cliques.find_clique_embedding(size)
            return self._trimmed([list(clique[k]) for k in range(size)], pairs)
        for earlier in self._sparse:
            chains = [list(earlier.get(label, ())) for label in labels]
            if all(chains) and all(self.couplers(chains[u], chains[v]) for u, v in pairs):
                return self._trimmed(chains, pairs)
        source = dwave("networkx").empty_graph(size)
        source.add_edges_from(pairs)
        hopeless = self.is_hopeless(size, len(pairs))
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
        """Take from the chains the ends that no coupling needs."""
        owner = {qubit: k for k, chain in enumerate(chains) for qubit in chain}
        partners: list[set[int]] = [set() for _ in chains]
        for u, v in pairs:
            partners[u].add(v)
            partners[v].add(u)

        def is_spare(k: int, qubit: int) -> bool:
            rest = [other for other in chains[k] if other != qubit]
            if len(self._near[qubit].intersection(rest)) != 1:
                return False
            return partners[k] <= {owner.get(near) for other in rest for near in self._near[other]}

        for k, chain in enumerate(chains):
            while (spare := next((qubit for qubit in chain if is_spare(k, qubit)), None)) is not None:
                chain.remove(spare)
                del owner[spare]
        return chains


class Embedded:
    """A QUBO on qubits. With whole chains it has the same energies.

    The biases are shared out as bits, and not as spins. A qubit that is on alone then gains only its share of a
    negative bias, and any negative coupling. A break that costs more than those cannot lie below the optimum.

    Parameters
    ----------
    strength
        The chains' coupling as spins, which is what Ocean calls ``chain_strength``. By default, just enough.
    """

    def __init__(self, bqm: Bqm, layout: Layout, strength: float | None = None) -> None:
        import dimod  # slow to import

        linear, (rows, columns, biases), offset = bqm.to_numpy_vectors(list(bqm.variables))[:3]
        rows = rows[biases != 0]
        columns = columns[biases != 0]
        biases = biases[biases != 0]
        pairs = list(zip(np.minimum(rows, columns).tolist(), np.maximum(rows, columns).tolist(), strict=True))
        self.chains = layout.chains(list(bqm.variables), pairs)
        self.bqm = dimod.BinaryQuadraticModel({}, {}, float(offset), "BINARY")
        for chain, bias in zip(self.chains, linear.tolist(), strict=True):
            self.bqm.add_linear_from((qubit, bias / len(chain)) for qubit in chain)
        for (u, v), bias in zip(pairs, biases.tolist(), strict=True):
            couplers = layout.couplers(self.chains[u], self.chains[v])
            self.bqm.add_quadratic_from((p, q, bias / len(couplers)) for p, q in couplers)
        pulls = np.bincount(np.r_[rows, columns], np.tile((-biases).clip(min=0), 2), len(linear))
        needed = _MARGIN * ((-linear).clip(min=0) + pulls)
        costs = np.maximum(needed, _WEAKEST * np.abs(biases).max(initial=0) or 1e-9)
        for chain, cost in zip(self.chains, costs if strength is None else 0 * costs + 2 * strength, strict=True):
            for p, q in layout.couplers(chain, chain):  # each comes twice
                self.bqm.add_linear(p, cost)
                self.bqm.add_quadratic(p, q, -cost)

    def spread(self, bits: list[int]) -> dict[int, int]:
        return {qubit: bit for chain, bit in zip(self.chains, bits, strict=True) for qubit in chain}


def gather(samples: SampleSet, chains: Chains) -> tuple[NDArray[np.int8], dict[str, float]]:
    """Each chain's majority in each read of a sample set, and the chains' figures."""
    qubits = reads_of(samples, [qubit for chain in chains for qubit in chain]).bits
    lengths = np.array([len(chain) for chain in chains])
    shares = np.add.reduceat(qubits.astype(int), lengths.cumsum() - lengths, axis=1) / lengths
    figures = {"qubits": lengths.sum(), "chain_length": lengths.mean(), "longest_chain": lengths.max()}
    figures["chain_break_fraction"] = (shares % 1 > 0).mean()
    return (shares > 0.5).astype(np.int8), {name: float(value) for name, value in figures.items()}

"""Offer the simulated chip as a dimod sampler. This module imports dimod, which is slow, so `qubo` loads it late."""

import secrets
from dataclasses import replace
from typing import Any

import dimod
import numpy as np

from mmdp_gym.errors import InputError, check_count
from mmdp_policies.formulations.problem import Bqm, SampleSet
from mmdp_policies.formulations.terms import binary_copy
from mmdp_policies.solvers.qpu.chip import Chip


class ChipSampler(dimod.Sampler):
    """Sample any binary quadratic model on the simulated annealing chip of the solver ``chip``.

    The model is embedded in a full chip's graph, scaled to the chip's ranges and given noise. The qubits are annealed
    classically, and each chain of qubits is read by its majority. This is a simulation: it models no quantum dynamics,
    and has never been run against hardware. It needs the ``qpu`` extra, and no token.

    Call ``ChipSampler().sample(bqm, num_reads=100, seed=0)`` for a model with variables of your own. For a dispatch
    problem, prefer the solver ``chip``, which takes the same options and also reports its figures in `Solution.info`.

    Parameters
    ----------
    topology : {"pegasus", "zephyr"}, default "pegasus"
        The graph of an Advantage chip, or of an Advantage2.
    noise : float, default 0.01
        The standard deviation of the error that each job adds to every h and J, from 0 to 1, with J's range as 1.
    dead : float, optional
        The share of qubits that do not work, from 0 to 0.2. The default gives about a real chip's largest clique.
    sweeps : int, default 300
        The sweeps over all qubits in one anneal, at least 1.

    Raises
    ------
    InputError
        If an argument is out of range, or the ``qpu`` extra is missing.
    """

    def __init__(self, topology: str = "pegasus", *, noise: float = 0.01, dead: float | None = None, sweeps: int = 300):
        self._chip = Chip(topology=topology, noise=noise, dead=dead, sweeps=sweeps)

    @property
    def parameters(self) -> dict[str, list[str]]:
        """The options of `sample`, in dimod's form."""
        return {"num_reads": [], "seed": [], "chain_strength": []}

    @property
    def properties(self) -> dict[str, Any]:
        """The chip's ``chip_id`` and ``topology``, and ``largest_clique``: the most variables that are sure to fit."""
        device = self._chip.device
        topology = dict(device.properties["topology"])
        return {"chip_id": device.name, "topology": topology, "largest_clique": device.layout.largest_clique}

    def sample(
        self, bqm: Bqm, num_reads: int = 100, seed: int | None = None, chain_strength: float | None = None, **other: Any
    ) -> SampleSet:
        """Anneal a model on the chip.

        Parameters
        ----------
        bqm : dimod.BinaryQuadraticModel
            A model over spins or bits, with any labels.
        num_reads : int, default 100
            The number of anneals, at least 1.
        seed : int, optional
            The seed of the noise and the anneals, at least 0. By default every call differs.
        chain_strength : float, optional
            The coupling within chains, as in Ocean, above 0. By default each chain gets just enough that no state with
            a broken chain is the lowest.
        **other
            Unknown options, which are ignored with a warning, as dimod's samplers do.

        Returns
        -------
        dimod.SampleSet
            One sample for each read, with the labels, the vartype and the energies of ``bqm``. Unless the model is
            empty, ``info`` has ``qubits``, ``chain_length``, ``longest_chain``, ``chain_break_fraction``, ``jobs``, and
            the ``qpu_access_s`` that a real chip would charge.

        Raises
        ------
        InputError
            If the model cannot be embedded or has a bias that is not finite, or an option is out of range.
        """
        self.remove_unknown_kwargs(**other)
        chip = replace(self._chip, reads=check_count("num_reads", num_reads), chain_strength=chain_strength)
        seed = secrets.randbits(63) if seed is None else check_count("seed", seed, 0)
        binary = dimod.BQM(binary_copy(bqm, "model"), dtype=np.float64)
        if not bqm.num_variables:
            return dimod.SampleSet.from_samples_bqm((np.empty((num_reads, 0), np.int8), []), bqm)
        try:
            bits, info, _ = chip.draw(binary, None, seed, 1.0)
        except InputError:  # with a forward anneal and no real budget, only the embedding can fail
            raise InputError(
                f"A model of {bqm.num_variables:,} variables and {bqm.num_interactions:,} couplings cannot be embedded "
                f"in {chip.device.name}. Any model of up to {chip.device.layout.largest_clique} variables can."
            ) from None
        values = 2 * bits - 1 if bqm.vartype is dimod.SPIN else bits
        return dimod.SampleSet.from_samples_bqm((values, list(binary.variables)), bqm, info=info)

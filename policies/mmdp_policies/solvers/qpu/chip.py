"""The solver ``chip`` runs the code of ``qpu`` against a simulated device. It models no quantum dynamics."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import check_count, check_names, check_number
from mmdp_policies.formulations.problem import Bqm, SampleSet
from mmdp_policies.solvers.qpu.annealer import QubitAnnealer
from mmdp_policies.solvers.qpu.devices import timing_data
from mmdp_policies.solvers.qpu.embedding import Embedded, Layout, dwave
from mmdp_policies.solvers.qpu.jobs import JobRecord

# The graph's shape and the ranges of an Advantage chip, and of an Advantage2.
TOPOLOGIES: dict[str, Any] = {
    "pegasus": ([16], {"h_range": [-4.0, 4.0], "per_qubit_coupling_range": [-18.0, 15.0]}),
    "zephyr": ([12, 4], {"h_range": [-6.0, 6.0], "per_qubit_coupling_range": [-13.0, 10.0]}),
}
_DEAD_SHARE = {"pegasus": 0.005, "zephyr": 0.07}
_BETA_HOT = 1.0  # with a coupler's full range as 1
_BETA_COLD = 40.0


@cache
def simulated_sampler(topology: str, dead: float) -> Any:
    """Make Ocean's mock with a full chip's graph, ranges and timing. The same qubits are dead in every process."""
    mock = dwave("dwave.system.testing").MockDWaveSampler
    shape, ranges = TOPOLOGIES[topology]
    qubits = np.array(mock(topology_type=topology, topology_shape=shape).nodelist)
    broken = set(qubits[np.random.default_rng(0).random(len(qubits)) < dead].tolist())
    properties = ranges | {"chip_id": f"simulated {topology}", "problem_timing_data": timing_data(topology)}
    properties["topology"] = {"type": topology, "shape": shape}
    return mock(properties=properties, broken_nodes=broken, parameter_warnings=False)


@cache
def simulated_layout(topology: str) -> Layout:
    """Return the layout of a simulated chip with the default share of dead qubits."""
    return Layout(simulated_sampler(topology, _DEAD_SHARE[topology]).to_networkx_graph(), f"simulated {topology}")


def _as_programmed(bqm: Bqm, properties: dict[str, Any], noise: float, generator: np.random.Generator) -> Bqm:
    """Return the spin model that a chip anneals: h and J scaled to fill the chip's ranges, plus Gaussian noise."""
    spins = bqm.spin
    h, (rows, columns, j) = spins.to_numpy_vectors(list(bqm.variables))[:2]
    totals = np.bincount(np.r_[rows, columns], np.r_[j, j], len(h))
    limited = {"h_range": h, "extended_j_range": j, "per_qubit_coupling_range": totals}
    scale = max((values[:, None] / properties[name]).max(initial=0) for name, values in limited.items()) or 1.0
    h, j = (values / scale + noise * generator.standard_normal(len(values)) for values in (h, j))
    return bqm.from_numpy_vectors(h, (rows, columns, j), 0, spins.vartype)


@dataclass(frozen=True)
class Chip(QubitAnnealer):
    """This solver anneals the physical qubits classically. It also takes the options of `QubitAnnealer`.

    Parameters
    ----------
    topology
        ``"pegasus"`` or ``"zephyr"``.
    noise
        The standard deviation of the error that each job adds to every h and J, with J's range as 1.
    dead
        The share of qubits that do not work, from 0 to 0.2. The default gives about a real chip's largest clique.
    sweeps
        The sweeps over all qubits in one anneal.
    """

    budget_s: float = 1e9
    topology: str = "pegasus"
    noise: float = 0.01
    dead: float | None = None
    sweeps: int = 300

    def __post_init__(self) -> None:
        super().__post_init__()
        check_names("topology", [self.topology], TOPOLOGIES)
        check_number("noise", self.noise, 0, 1)
        check_number("dead", 0 if self.dead is None else self.dead, 0, 0.2)
        check_count("sweeps", self.sweeps, 1, 10_000_000)

    def _sampler(self) -> Any:
        return simulated_sampler(self.topology, _DEAD_SHARE[self.topology] if self.dead is None else self.dead)

    def _run(self, embedded: Embedded, job: dict[str, Any], seed: list[int], record: JobRecord, key: str) -> SampleSet:
        import dimod  # slow to import
        from neal import SimulatedAnnealingSampler

        generator = np.random.default_rng(seed)
        bqm = embedded.bqm
        qubits = list(bqm.variables)
        noisy = _as_programmed(bqm, self.device.properties, self.noise, generator)
        times_us, levels = zip(*job["anneal_schedule"], strict=True)
        s = np.interp(np.arange(1, self.sweeps + 1) / self.sweeps * times_us[-1], times_us, levels)
        schedule = {"beta_schedule_type": "custom", "beta_schedule": _BETA_HOT * (_BETA_COLD / _BETA_HOT) ** s}

        def anneal(states: NDArray[np.int8]) -> NDArray[np.int8]:
            start = {"initial_states": (states, range(len(qubits))), "seed": int(generator.integers(2**31))}
            return SimulatedAnnealingSampler().sample(noisy, **start, **schedule).record.sample

        shape = (job["num_reads"], len(qubits))
        given = job.get("initial_state")
        states = generator.integers(2, size=shape) if given is None else np.resize([given[q] for q in qubits], shape)
        states = (2 * states - 1).astype(np.int8)
        if job.get("reinitialize_state", True):
            states = anneal(states)
        else:
            for k in range(len(states)):
                states[k] = anneal(states[[max(k - 1, 0)]])[0]
        self.ledger.append(record.estimate_s)
        timing = {"qpu_access_time": 1e6 * record.estimate_s}
        return dimod.SampleSet.from_samples_bqm(((states > 0).astype(np.int8), qubits), bqm, info={"timing": timing})

"""Reaching a QPU: one connection for each chip, its graph, its limits and its timing."""

import atexit
import os
import threading
from functools import cached_property
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

from mmdp_gym.aliases import Sampler
from mmdp_gym.errors import InputError
from mmdp_policies.solvers.qpu.embedding import Layout, dwave
from mmdp_policies.solvers.qpu.retries import with_retries

TOPOLOGIES = ("pegasus", "zephyr")
_CLOSING_S = 2.0


def timing_data(topology: str) -> dict[str, Any]:
    """Ocean's record of an Advantage chip. An Advantage2 takes longer to program and between reads."""
    timing = dwave("dwave.cloud.testing.mocks").qpu_problem_timing_data("advantage")
    slower = {"typical_programming_time": 33_630.0, "qpu_delay_time_per_sample": 60.57}
    return timing if topology == "pegasus" else timing | slower


def graph_id_of(sampler: Sampler) -> str | None:
    """A chip keeps its name when qubits are lost or regained, and this changes."""
    return getattr(getattr(sampler, "solver", None), "graph_id", None)


class Device:
    """What is known of a ``DWaveSampler``, or of a mock of one. Every solver that uses the sampler shares it."""

    def __init__(self, sampler: Sampler) -> None:
        self.properties = sampler.properties
        self.name = str(self.properties.get("chip_id", "this QPU"))
        self.graph_id = graph_id_of(sampler)
        self.layout = Layout(sampler.to_networkx_graph(), self.name)

    @cached_property
    def _timed(self) -> Any:
        known = self.properties.get("problem_timing_data") or timing_data("unknown")
        return SimpleNamespace(properties={"problem_timing_data": known})

    def access_s(self, n_qubits: int, settings: dict[str, Any]) -> float:
        """Ocean's estimate of one job."""
        estimate = dwave("dwave.cloud.solver").StructuredSolver.estimate_qpu_access_time
        return float(estimate(self._timed, max(n_qubits, 1), **settings)) / 1e6

    def split_reads(self, n_qubits: int, settings: dict[str, Any], reads: int) -> list[int]:
        """The reads of each job, within the chip's limits."""
        fixed_s, with_one_s = (self.access_s(n_qubits, settings | {"num_reads": count}) for count in (0, 1))
        in_time = (0.9 * self.properties["problem_run_duration_range"][1] / 1e6 - fixed_s) // (with_one_s - fixed_s)
        most = max(1, min(self.properties["num_reads_range"][1], int(in_time)))
        return [min(most, reads - done) for done in range(0, reads, most)]


_devices: WeakKeyDictionary[Any, Device] = WeakKeyDictionary()
_connections: dict[tuple[Any, ...], Any] = {}


def device_of(sampler: Sampler) -> Device:
    if sampler not in _devices or _devices[sampler].graph_id != graph_id_of(sampler):
        _devices[sampler] = Device(sampler)
    return _devices[sampler]


def follow_new_graph(sampler: Sampler) -> bool:
    """Ask for the chip's present graph. If that is another than the sampler knows, it goes over to it."""
    if graph_id_of(sampler) is None:
        return False
    try:
        solver = sampler.client.get_solver(name=sampler.solver.name, refresh=True)
    except Exception:  # the error that led here says more
        return False
    if solver.graph_id == graph_id_of(sampler):
        return False
    sampler.solver = solver
    for remembered in ("_nodelist", "_edgelist", "_adjacency", "_properties", "_parameters"):
        sampler.__dict__.pop(remembered, None)  # as its trigger_failover does, which could change chips
    return True


def check_token() -> None:
    try:
        token = dwave("dwave.cloud.config").load_config().get("token")
    except (dwave("dwave.cloud.exceptions").ConfigFileError, ValueError) as error:
        raise InputError(f"Cannot read your D-Wave profile: {error}. See 'dwave config inspect'.") from None
    if not token:
        raise InputError(
            "The qpu solver needs a D-Wave token. Set DWAVE_API_TOKEN or run 'dwave config create'. "
            "Without a QPU, try the solver chip."
        )


def connection(chip: str | None) -> Any:
    """This process's ``DWaveSampler`` for a chip's name or topology, or for the profile's own choice."""
    kind = dwave("dwave.system").DWaveSampler
    key = os.getpid(), kind, chip
    if key not in _connections:
        chosen = {"topology__type": chip, "order_by": "-num_active_qubits"} if chip in TOPOLOGIES else chip
        try:
            _connections[key] = with_retries(lambda: kind(**{"solver": chosen} if chip else {}), "connect")
        except InputError as error:
            raise InputError(f"{error} 'dwave solvers --list' names the chips that you can use.") from error
    return _connections[key]


@atexit.register
def close_connections() -> None:
    """A solver that is used again connects again."""
    while _connections:
        (process, *_), sampler = _connections.popitem()
        if process == os.getpid() and hasattr(sampler, "close"):
            closing = threading.Thread(target=sampler.close, daemon=True)  # it would wait for a job that is queued
            closing.start()
            closing.join(_CLOSING_S)

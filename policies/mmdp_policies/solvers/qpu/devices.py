"""Connect to a QPU once for each chip, and keep what is known of its graph, its limits and its timing."""

import atexit
import os
import threading
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from mmdp_gym.errors import InputError
from mmdp_policies.solvers.qpu.embedding import Layout, dwave
from mmdp_policies.solvers.qpu.retries import with_retries

if TYPE_CHECKING:
    from dwave.system import DWaveSampler

TOPOLOGIES = ("pegasus", "zephyr")
_CLOSING_S = 2.0  # the longest wait for a connection to close


class ChipUnreachable(InputError):
    """No connection to a chip could be made, as when the chip is offline."""


def timing_data(topology: str) -> dict[str, Any]:
    """Return Ocean's timing record of an Advantage chip for Pegasus, and that of a slower Advantage2 otherwise."""
    timing = dwave("dwave.cloud.testing.mocks").qpu_problem_timing_data("advantage")
    slower = {"typical_programming_time": 33_630.0, "qpu_delay_time_per_sample": 60.57}
    return timing if topology == "pegasus" else timing | slower


def graph_id_of(sampler: "DWaveSampler") -> str | None:
    """Return the id of the chip's working graph, which changes when qubits are lost or regained. A mock has none."""
    return getattr(getattr(sampler, "solver", None), "graph_id", None)


class Device:
    """A device holds what is known of a ``DWaveSampler`` or a mock of one. All solvers on the sampler share it."""

    def __init__(self, sampler: "DWaveSampler") -> None:
        self.properties = sampler.properties
        self.name = str(self.properties.get("chip_id", "this QPU"))
        self.graph_id = graph_id_of(sampler)
        self.layout = Layout(sampler.to_networkx_graph(), self.name)

    def access_s(self, n_qubits: int, settings: dict[str, Any]) -> float:
        """Return Ocean's estimate of the QPU access time of one job, in seconds."""
        estimate = dwave("dwave.cloud.solver").StructuredSolver.estimate_qpu_access_time
        timing = self.properties.get("problem_timing_data") or timing_data("unknown")
        solver = SimpleNamespace(properties={"problem_timing_data": timing})  # all that the estimate reads of a solver
        return float(estimate(solver, max(n_qubits, 1), **settings)) / 1e6

    def split_reads(self, n_qubits: int, settings: dict[str, Any], reads: int) -> list[int]:
        """Divide the reads into jobs that keep within the chip's limits on reads and on run time."""
        fixed_s, with_one_s = (self.access_s(n_qubits, settings | {"num_reads": count}) for count in (0, 1))
        in_time = (0.9 * self.properties["problem_run_duration_range"][1] / 1e6 - fixed_s) // (with_one_s - fixed_s)
        most = max(1, min(self.properties["num_reads_range"][1], int(in_time)))
        return [min(most, reads - done) for done in range(0, reads, most)]


_devices: WeakKeyDictionary[Any, Device] = WeakKeyDictionary()
_connections: dict[tuple[Any, ...], Any] = {}


def device_of(sampler: "DWaveSampler") -> Device:
    """Return a sampler's shared `Device`, which is made anew whenever the chip's graph has changed."""
    if sampler not in _devices or _devices[sampler].graph_id != graph_id_of(sampler):
        _devices[sampler] = Device(sampler)
    return _devices[sampler]


def refresh_graph(sampler: "DWaveSampler") -> bool:
    """Ask for the chip's present graph. If the graph has changed, switch the sampler to it and return True."""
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
    """Refuse a D-Wave configuration that cannot be read or has no token."""
    try:
        token = dwave("dwave.cloud.config").load_config().get("token")
    except (dwave("dwave.cloud.exceptions").ConfigFileError, ValueError) as error:
        raise InputError(f"Cannot read your D-Wave profile: {error}. See 'dwave config inspect'.") from None
    if not token:
        raise InputError(
            "The qpu solver needs a D-Wave token. Set DWAVE_API_TOKEN or run 'dwave config create'. "
            "Without a QPU, try the solver chip."
        )


def connection(chip: str | None) -> "DWaveSampler":
    """Return this process's ``DWaveSampler`` for a chip's name or topology, or for the profile's own choice."""
    kind = dwave("dwave.system").DWaveSampler
    key = os.getpid(), kind, chip
    if key not in _connections:
        chosen = {"topology__type": chip, "order_by": "-num_active_qubits"} if chip in TOPOLOGIES else chip
        config: dict[str, Any] = {"solver": chosen} if chip else {}
        if hasattr(kind, "trigger_failover"):  # A mock has no HTTP client.
            config["http_retry_other"] = 0  # Otherwise urllib3 posts a job again when TLS breaks during the reply.
        try:
            _connections[key] = with_retries(lambda: kind(**config), "connect")
        except InputError as error:
            raise ChipUnreachable(f"{error} 'dwave solvers --list' names the chips that you can use.") from error
    return _connections[key]


@atexit.register
def close_connections() -> None:
    """Close this process's connections. A solver that is used afterwards connects again."""
    while _connections:
        (process, *_), sampler = _connections.popitem()
        if process == os.getpid() and hasattr(sampler, "close"):
            closing = threading.Thread(target=sampler.close, daemon=True)  # it would wait for a job that is queued
            closing.start()
            closing.join(_CLOSING_S)

"""Reaching a QPU: one connection for each chip, its limits and timing, and jobs that outlast a transient error."""

import atexit
import os
import time
from functools import cached_property
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

from mmdp_gym.errors import InputError
from mmdp_policies.solvers.qpu.embedding import Layout, dwave

_PAUSES_S = (0.5, 2, 8)  # before each new try


def timing_data(topology: str) -> dict[str, Any]:
    """Ocean's record of an Advantage chip. An Advantage2 takes longer to program and between reads."""
    timing = dwave("dwave.cloud.testing.mocks").qpu_problem_timing_data("advantage")
    slower = {"typical_programming_time": 33_630.0, "qpu_delay_time_per_sample": 60.57}
    return timing if topology == "pegasus" else timing | slower


def _is_transient(error: Exception) -> bool:
    cloud = dwave("dwave.cloud.exceptions")
    api = dwave("dwave.cloud.api.exceptions")
    refusals = api.ResourceAuthenticationError, api.ResourceAccessForbiddenError, api.ResourceBadRequestError
    transient = OSError, api.RequestError, cloud.PollingTimeout, cloud.ProblemUploadError
    return isinstance(error, transient) and not isinstance(error, (*refusals, cloud.SolverNotFoundError))


class Device:
    """What is known of a ``DWaveSampler``, or of a mock of one. Every solver that uses the sampler shares it."""

    def __init__(self, sampler: Any) -> None:
        self.properties = sampler.properties
        self.name = str(self.properties.get("chip_id", "this QPU"))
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


def device_of(sampler: Any) -> Device:
    if sampler not in _devices:
        _devices[sampler] = Device(sampler)
    return _devices[sampler]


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
        chosen = {"topology__type": chip} if chip in ("pegasus", "zephyr") else chip
        try:
            _connections[key] = _with_retries(lambda: kind(**{"solver": chosen} if chip else {}), "connect")
        except InputError as error:
            raise InputError(f"{error} 'dwave solvers --list' names the chips that you can use.") from error
    return _connections[key]


@atexit.register
def close_connections() -> None:
    """A solver that is used again connects again."""
    while _connections:
        (process, *_), sampler = _connections.popitem()
        if process == os.getpid() and hasattr(sampler, "close"):
            sampler.close()


def _with_retries(call: Any, purpose: str) -> Any:
    pauses_s = list(_PAUSES_S)
    while True:
        try:
            return call()
        except Exception as error:  # the client's errors have no common base
            if not pauses_s or not _is_transient(error):
                raise InputError(
                    f"The D-Wave QPU failed to {purpose}: {type(error).__name__}: {error}. Check it with 'dwave ping'."
                ) from error
            time.sleep(pauses_s.pop(0))


def run_job(sampler: Any, bqm: Any, settings: dict[str, Any]) -> Any:
    """The sample set, once it has arrived."""

    def attempt() -> Any:
        samples = sampler.sample(bqm, **settings)
        samples.resolve()
        return samples

    return _with_retries(attempt, "answer")

"""Workers run calls in this process, in other processes, or on a Dask cluster."""

import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from mmdp_gym.errors import InputError, check_count, import_extra

# Workers take a function and its argument lists, and yield the results in any order.
Workers = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]
_CONNECT_S = 10
_PARENT_CHECK_S = 0.5  # A check costs microseconds, and nobody notices this delay after a kill.


def end_with_parent(parent_id: int) -> None:
    """Make this process end once the process that started it has gone, even if that was killed without warning."""

    def watch() -> None:
        if os.name == "posix":
            while os.getppid() == parent_id:  # An orphan gets another parent.
                time.sleep(_PARENT_CHECK_S)
        elif parent := multiprocessing.parent_process():
            parent.join()
        else:
            return
        os._exit(1)

    threading.Thread(target=watch, name="mmdp-parent-watch", daemon=True).start()


def in_process(function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    """Run the calls one after another in this process."""
    return (function(*arguments) for arguments in calls)


@contextmanager
def open_workers(jobs: int = 1, cluster: str | None = None) -> Iterator[Workers]:
    """Yield workers on ``jobs`` processes (-1 for one per core), or on the Dask scheduler at ``cluster``."""
    if jobs != -1:
        check_count("jobs (unless -1, for one a core)", jobs)
    if jobs == 1 and cluster is None:
        yield in_process
        return
    import joblib  # It is slow to import.

    def workers(function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        n_jobs = -1 if cluster else jobs
        # A cluster's workers are not this process's children, and serve others too.
        start = {} if cluster else {"initializer": end_with_parent, "initargs": (os.getpid(),)}
        parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None, **start)
        try:
            # joblib replaces a worker whose memory has grown by 300 MB, as a large city's tables do. Nothing is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
            yield from parallel(joblib.delayed(function)(*arguments) for arguments in calls)
        except BrokenExecutor:
            raise InputError("A worker process died, perhaps for want of memory. Use fewer --jobs.") from None

    if cluster is None:
        yield workers
    else:
        with _connect(cluster), joblib.parallel_config("dask", wait_for_workers_timeout=_CONNECT_S):
            yield workers


def _connect(address: str) -> AbstractContextManager[object]:
    """Return a Dask client once the cluster has a worker."""
    distributed = import_extra("distributed", "cluster", "--cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or check the address."
        ) from None
    try:
        client.wait_for_workers(1, timeout=_CONNECT_S)
    except TimeoutError:
        client.close()
        raise InputError(
            f"The Dask cluster at {address} has no worker. Start one with: dask worker {address}"
        ) from None
    return client

"""Run several calls of the kernel side by side, on worker threads that are started once and kept.

numba's own threading layers are unsafe with either forks or threads, and an executor's futures cost as much as the work
that they would carry.
"""

import os
import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue

_jobs: SimpleQueue[tuple[Callable[..., int], object, SimpleQueue[int | BaseException]]] = SimpleQueue()
_threads: list[threading.Thread] = []


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_together(calls: Sequence[Callable[..., int]], argument: object) -> int:
    """Call functions that release the GIL with ``argument``, the first on this thread, and add up their results.

    If a call raises an exception, this thread raises it once all calls have ended.
    """
    while len(_threads) < len(calls) - 1:
        _threads.append(threading.Thread(target=_serve, name="mmdp-kernel", daemon=True))
        _threads[-1].start()
    results: SimpleQueue[int | BaseException] = SimpleQueue()
    for call in calls[1:]:
        _jobs.put((call, argument, results))
    try:
        total = calls[0](argument)
    finally:  # the other calls write to arrays that the caller may go on to use
        others = [results.get() for _ in calls[1:]]
    for result in others:
        if isinstance(result, BaseException):
            raise result
        total += result
    return total


def _serve() -> None:
    """Run jobs on a worker thread for as long as the process lives."""
    while True:
        call, argument, results = _jobs.get()
        try:
            results.put(call(argument))
        except BaseException as error:  # the caller would otherwise wait for ever
            results.put(error)


def _forget_threads() -> None:
    """Start afresh in a forked child, which has none of its parent's threads."""
    global _jobs
    _jobs = SimpleQueue()
    _threads.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)

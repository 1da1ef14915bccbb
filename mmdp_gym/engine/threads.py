"""Threads that share out one call of the kernel.

numba's own threading layers are unsafe under either fork or threads, and an executor's futures cost as
much as the work that they would carry.
"""

import os
import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

Call = Callable[..., int]

_jobs: SimpleQueue[tuple[Call, Any, SimpleQueue[int]]] = SimpleQueue()
_threads: list[threading.Thread] = []


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_together(calls: Sequence[Call], *arguments: Any) -> int:
    """Run calls that release the GIL side by side, and add up their results."""
    if len(calls) == 1:
        return calls[0](*arguments)
    while len(_threads) < len(calls) - 1:
        _threads.append(threading.Thread(target=_serve, name="mmdp-kernel", daemon=True))
        _threads[-1].start()
    results: SimpleQueue[int] = SimpleQueue()
    for call in calls[1:]:
        _jobs.put((call, arguments, results))
    return calls[0](*arguments) + sum(results.get() for _ in calls[1:])


def _serve() -> None:
    while True:
        call, arguments, results = _jobs.get()
        results.put(call(*arguments))


def _forget_threads() -> None:
    """A forked child has none of its parent's threads."""
    global _jobs
    _jobs = SimpleQueue()
    _threads.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)

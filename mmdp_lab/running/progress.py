"""The progress bar is drawn on standard error, so that standard output holds results alone.

The bar also says how far the slow episodes under way have come. Each process that plays such an episode keeps that
share in a file of a temporary folder, and a thread of the bar reads the folder. Files need no connection between the
processes, and nothing waits if either side is killed.
"""

import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

T = TypeVar("T")
R = TypeVar("R")

REPORT_EVERY_S = 0.5  # This is often enough to look alive, and an episode that ends sooner writes no file.
_FIRST_LINE_S = 10.0  # A log gets its first line after this long, so that short runs add nothing to it.
_LINE_EVERY_S = 30.0  # An hour then adds 120 lines to a log.
_BAR_AFTER_S = 10.0  # Work that is usually brief gets a bar once it has taken this long.
_MOST_SHARES = 4  # More would not fit beside the bar in 80 columns.
_folder: ContextVar[Path | None] = ContextVar("progress_folder", default=None)


@contextmanager
def progress_bar(title: str, total: int, shown: bool, done: int = 0) -> Iterator[Callable[..., None]]:
    """Show a bar, and yield a function that updates it with ``advance=``, ``completed=`` or ``note=``."""
    fields = "{task.description}", "{task.fields[note]}", "{task.fields[under_way]}"
    label, *notes = (TextColumn(field, markup=False) for field in fields)
    columns = label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), *notes
    with Progress(*columns, console=Console(stderr=True), disable=not shown, redirect_stdout=False) as bar:
        update = partial(bar.update, bar.add_task(title, total=total, completed=done, note="", under_way=""))
        if shown:
            with _following_episodes(bar):
                yield update
        else:
            yield update


def map_with_late_bar(title: str, work: Callable[[T], R], items: Sequence[T], shown: bool) -> list[R]:
    """Apply ``work`` to each item, and show a bar only if that turns out to be slow."""
    results: list[R] = []
    deadline_s = time.monotonic() + _BAR_AFTER_S
    while len(results) < len(items) and time.monotonic() < deadline_s:
        results.append(work(items[len(results)]))
    if rest := items[len(results) :]:
        with progress_bar(title, len(items), shown, len(results)) as report:
            for item in rest:
                results.append(work(item))
                report(advance=1)
    return results


@contextmanager
def _following_episodes(bar: Progress) -> Iterator[None]:
    """Make the folder that episodes report to, and show its contents on the bar meanwhile."""
    stop = threading.Event()
    with tempfile.TemporaryDirectory(prefix="mmdp-progress-", ignore_cleanup_errors=True) as name:
        reader = threading.Thread(target=_follow, args=(bar, Path(name), stop), name="mmdp-progress", daemon=True)
        token = _folder.set(Path(name))
        reader.start()
        try:
            yield
        finally:
            stop.set()
            reader.join()
            _folder.reset(token)
            bar.update(bar.task_ids[0], under_way="")


def _follow(bar: Progress, folder: Path, stop: threading.Event) -> None:
    """Keep the bar's text on the episodes up to date. A file or a pipe cannot redraw a bar, so it gets plain lines."""
    (task,) = bar.tasks
    is_redrawn = bar.console.is_interactive or bar.console.is_jupyter
    next_line_s = time.monotonic() + _FIRST_LINE_S
    while not stop.wait(REPORT_EVERY_S):
        under_way = _describe_shares(folder)
        bar.update(task.id, under_way=under_way)
        if not is_redrawn and time.monotonic() >= next_line_s:
            next_line_s = time.monotonic() + _LINE_EVERY_S
            count = f"{task.description} {task.completed:,.0f}/{task.total:,.0f} after {task.elapsed:,.0f} s"
            bar.console.out("; ".join(filter(None, (count, task.fields["note"], under_way))), highlight=False)


def _describe_shares(folder: Path) -> str:
    """Say how far the episodes that have a file in the folder have come, the furthest first."""
    shares = []
    for file in folder.glob("*"):
        with suppress(OSError, ValueError):  # The episode has just ended, or its file is being written.
            shares.append(float(file.read_text()))
    texts = [f"{share:.1%}" for share in sorted(shares, reverse=True)[:_MOST_SHARES]]
    return f"under way: {', '.join(texts)}" if texts else ""


def progress_folder() -> Path | None:
    """Return the folder that the bar now shown reads, or None if no bar is shown."""
    return _folder.get()


@contextmanager
def episode_reporter(folder: Path | None) -> Iterator[Callable[[float], None] | None]:
    """Yield a function that tells the bar, from any process, what share of an episode has been played.

    A worker on another machine lacks the folder, and its reports are dropped.
    """
    if folder is None:
        yield None
        return
    file = folder / f"{os.getpid()}-{threading.get_ident()}"

    def report(share: float) -> None:
        with suppress(OSError):
            file.write_text(str(share))

    try:
        yield report
    finally:
        with suppress(OSError):
            file.unlink()

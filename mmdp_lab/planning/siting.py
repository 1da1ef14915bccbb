"""Siting stations: k-medians, then changes that the simulation suggests and confirms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, ServiceArea
from mmdp_lab.planning.sites import Sites
from mmdp_lab.planning.trials import Trials
from mmdp_lab.results.result import Result

ROUNDS = 4
_SHARES = (0.25, 0.375, 0.5, 0.75, 1.0)  # of the most stations
_LEAST_GAIN = 0.002


def _workable(sites: Sites, layout: Any, n_vehicles: int) -> bool:
    try:
        return bool(ServiceArea(sites.scenario(layout, n_vehicles)).capacity.any())
    except InputError:  # a battery would not last the longest job
        return False


def first_layouts(sites: Sites, most: int, n_vehicles: int) -> list[NDArray[np.int64]]:
    """The k-medians for some numbers of stations. Where a battery would not last, remote places count for more."""
    layouts = {}
    for count in sorted({max(round(share * most), len(sites.pinned), 1) for share in _SHARES}):
        tries = (sites.medians(count, sites.weights**power) for power in (1, 0.5, 0))
        if (layout := next((one for one in tries if _workable(sites, one, n_vehicles)), None)) is not None:
            layouts[len(layout)] = layout
    return list(layouts.values())


def _proposals(sites: Sites, layout: Any, result: Result, share: float) -> list[NDArray[np.int64]]:
    """Weigh each point by how long it waited. Shift all stations to that, or move only those that were used least."""
    traces = {name: np.array(values) for name, values in result.run.traces.items()}
    n_pinned = len(sites.pinned)
    requests, waits_s = (sites.points.sums(traces[name]) for name in ("node_requests", "node_wait_s"))
    weights = sites.weights * ((waits_s + 5 * result.mean()) / (requests + 5)) ** (4 * share)
    least_used = n_pinned + np.argsort(traces["vacant"][layout[n_pinned:]], kind="stable")
    kept = np.delete(layout, least_used[: max(1, round(share * len(least_used)))])
    return [sites.medians(len(layout), weights, layout), sites.medians(len(layout), weights**1.5, kept, hold=True)]


def improve(sites: Sites, trials: Trials, layout: Any, n_vehicles: int) -> NDArray[np.int64]:
    """A change stays if it lowers the wait on the same customers."""
    for k in range(ROUNDS):
        note = f"improving the stations, round {k + 1} of {ROUNDS}"
        (now,) = trials.play([sites.scenario(layout, n_vehicles)], "quick", note)
        tried = [new for new in _proposals(sites, layout, now, 0.25 / (k + 1)) if _workable(sites, new, n_vehicles)]
        waits_s = [r.mean() for r in trials.play([sites.scenario(new, n_vehicles) for new in tried], "quick", note)]
        if tried and min(waits_s) < (1 - _LEAST_GAIN) * now.mean():
            layout = tried[np.argmin(waits_s)]
    return layout

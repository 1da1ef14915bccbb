"""This module proposes layouts of stations by k-medians, and improves a layout with what simulations show."""

import numpy as np

from mmdp_gym import InputError, ServiceArea
from mmdp_lab.planning.sites import Layout, Sites
from mmdp_lab.planning.trials import Trials
from mmdp_lab.results.result import Result

_ROUNDS = 4
_SIZE_SHARES = (0.25, 0.375, 0.5, 0.75, 1.0)  # the sizes of the initial layouts, as shares of the largest
_MIN_GAIN = 0.002  # the share of the wait that a change must save; set by hand


def _is_feasible(sites: Sites, layout: Layout, n_vehicles: int) -> bool:
    """Tell whether the layout gives a valid scenario, in which a battery lasts for the longest job."""
    try:
        return bool(ServiceArea(sites.scenario(layout, n_vehicles)).capacity.any())
    except InputError:
        return False


def initial_layouts(sites: Sites, most: int, n_vehicles: int) -> list[Layout]:
    """Return k-medians layouts for several numbers of stations up to ``most``, from the smallest to the largest.

    If a layout is not feasible, the weights of the demand points are flattened, so that remote points count for more.
    """
    layouts = {}
    for count in sorted({max(round(share * most), len(sites.pinned), 1) for share in _SIZE_SHARES}):
        tries = (sites.medians(count, sites.weights**power, sites.pinned, len(sites.pinned)) for power in (1, 0.5, 0))
        if (layout := next((one for one in tries if _is_feasible(sites, one, n_vehicles)), None)) is not None:
            layouts[len(layout)] = layout
    return list(layouts.values())


def _proposals(sites: Sites, layout: Layout, result: Result, share: float) -> list[Layout]:
    """Propose two changes of a layout, from a simulation's ``result`` on that layout.

    Both give more weight to the demand points at which customers waited long. A point's mean wait is smoothed with five
    requests of the overall mean wait. The first proposal may move any station that is not pinned. The second moves only
    the ``share`` of the stations at which vacant vehicles spent the least time. The exponents are set by hand.
    """
    traces = {name: np.array(values) for name, values in result.run.traces.items()}
    n_pinned = len(sites.pinned)
    requests, waits_s = (sites.points.sums(traces[name]) for name in ("node_requests", "node_wait_s"))
    weights = sites.weights * ((waits_s + 5 * result.mean()) / (requests + 5)) ** (4 * share)
    least_used = n_pinned + np.argsort(traces["vacant"][layout[n_pinned:]], kind="stable")
    kept = np.delete(layout, least_used[: max(1, round(share * len(least_used)))])
    shifted = sites.medians(len(layout), weights, layout, n_pinned)
    return [shifted, sites.medians(len(layout), weights**1.5, kept, len(kept))]


def improve_layout(sites: Sites, trials: Trials, layout: Layout, n_vehicles: int) -> Layout:
    """Try ever smaller changes of a layout, and keep each change that lowers the wait of the same customers."""
    for k in range(_ROUNDS):
        note = f"improving the stations, round {k + 1} of {_ROUNDS}"
        (now,) = trials.play([sites.scenario(layout, n_vehicles)], "quick", note)
        tried = [new for new in _proposals(sites, layout, now, 0.25 / (k + 1)) if _is_feasible(sites, new, n_vehicles)]
        waits_s = [r.mean() for r in trials.play([sites.scenario(new, n_vehicles) for new in tried], "quick", note)]
        if tried and min(waits_s) < (1 - _MIN_GAIN) * now.mean():
            layout = tried[np.argmin(waits_s)]
    return layout

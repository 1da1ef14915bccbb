"""This experiment tests how the ranking of the policies depends on the number and the places of the stations."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import load_scenario
from mmdp_gym.engine import AreaTables
from mmdp_lab.paper.setup import Section, Setup
from mmdp_lab.showing.style import chart, colour
from mmdp_lab.showing.tables import as_markdown

_COUNTS = (2, 4, 6, 9, 13, 19)
_POLICIES = ["greedy", "static", "dynamic", "pickup"]
_COLOURS = [colour(k) for k in (0, 1, 3, 5)]


def _draw(setup: Setup, waits_s: NDArray[np.float64], nearest_s: list[float]) -> None:
    """Plot the (counts, layouts, policies) waits against the number of stations, and against ``nearest_s``.

    ``nearest_s`` is each layout's mean travel time to a request from the request's nearest station.
    """
    with chart(setup.folder / "stations.png", 1, 2, sharey=True) as (left, right):
        for k, policy in enumerate(_POLICIES):
            quartiles_s = np.quantile(waits_s[..., k], (0.25, 0.75), axis=1)
            left.plot(_COUNTS, waits_s[..., k].mean(axis=1), "o-", color=_COLOURS[k], label=policy)
            left.fill_between(_COUNTS, *quartiles_s, color=_COLOURS[k], alpha=0.15, linewidth=0)
            right.scatter(nearest_s, waits_s[..., k].ravel(), 12, _COLOURS[k], alpha=0.7, linewidths=0)
        left.set(xlabel="stations", ylabel="mean wait (s)", xticks=_COUNTS, ylim=(0, None))
        right.set_xlabel("a layout's mean time to a request from its nearest station (s)")
        left.legend()


def run(setup: Setup) -> Section:
    """Put stations on random crossings of the paper's grid, and simulate every policy on each layout."""
    paper = load_scenario("paper")
    generator = np.random.default_rng(0)
    n_layouts = setup.effort.layouts
    block_m = paper.network.positions.max() / 4
    crossings = np.flatnonzero((paper.network.positions % block_m == 0).all(axis=1))
    layouts = [np.sort(generator.permutation(crossings)[:count]) for count in _COUNTS for _ in range(n_layouts)]
    scenarios = [paper.replace(stations=layout) for layout in layouts]
    played = setup.play("Station layouts", scenarios, _POLICIES, setup.effort.few_episodes)
    waits_s = np.array([[result.mean() for result in results] for results in played])
    nearest_s = [
        float(AreaTables(one).drives_from_stations_s().min(axis=0) @ paper.demand.p_origin[0]) for one in scenarios
    ]
    by_count = waits_s.reshape(len(_COUNTS), n_layouts, -1)
    _draw(setup, by_count, nearest_s)
    rows = [["stations", *_POLICIES, "dynamic < static < greedy", "pickup is best"]]
    for count, waits in zip(_COUNTS, by_count, strict=True):
        in_papers_order = (np.diff(waits[:, :3]) < 0).all(axis=1).mean()
        pickup_wins = (waits.argmin(axis=1) == _POLICIES.index("pickup")).mean()
        means = [f"{wait_s:.1f}" for wait_s in waits.mean(axis=0)]
        rows.append([str(count), *means, f"{in_papers_order:.0%}", f"{pickup_wins:.0%}"])
    note = (
        f"Mean wait in seconds on `paper` with stations on random crossings: {n_layouts} layouts for each number, "
        f"{setup.effort.few_episodes} episodes each. Bands hold the middle half of the layouts. "
        "The last columns are shares of layouts."
    )
    data = {"policies": _POLICIES, "stations": [layout.tolist() for layout in layouts], "wait_time_s": waits_s.tolist()}
    text = ["## The number and places of stations", note, "![Wait by station layout](stations.png)", as_markdown(rows)]
    return Section(text, data)

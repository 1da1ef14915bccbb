"""How the ranking changes with the number and the places of stations."""

import numpy as np

from mmdp_gym import load_scenario
from mmdp_gym.engine import AreaTables
from mmdp_lab.paper.setup import Section, Setup
from mmdp_lab.showing.style import chart, colour
from mmdp_lab.showing.tables import as_markdown

_COUNTS = (2, 4, 6, 9, 13, 19)
_POLICIES = ["greedy", "static", "dynamic", "pickup"]
_COLOURS = [colour(k) for k in (0, 1, 3, 5)]


def run(setup: Setup) -> Section:
    paper = load_scenario("paper")
    generator = np.random.default_rng(0)
    n_layouts = setup.sizes.layouts
    block_m = paper.network.positions.max() / 4
    crossings = np.flatnonzero((paper.network.positions % block_m == 0).all(axis=1))
    worlds = [
        paper.replace(stations=np.sort(generator.permutation(crossings)[:count]))
        for count in _COUNTS
        for _ in range(n_layouts)
    ]
    played = setup.play("Station layouts", worlds, _POLICIES, setup.sizes.few_episodes)
    waits_s = np.array([[result.mean() for result in results] for results in played])
    reach_s = [float(AreaTables(world).from_stations_s.min(axis=0) @ paper.demand.p_origin[0]) for world in worlds]
    by_count = waits_s.reshape(len(_COUNTS), n_layouts, -1)
    with chart(setup.folder / "stations.png", 1, 2, sharey=True) as (left, right):
        for k, policy in enumerate(_POLICIES):
            left.plot(_COUNTS, by_count[..., k].mean(axis=1), "o-", color=_COLOURS[k], label=policy)
            left.fill_between(
                _COUNTS,
                *np.quantile(by_count[..., k], (0.25, 0.75), axis=1),
                color=_COLOURS[k],
                alpha=0.15,
                linewidth=0,
            )
            right.scatter(reach_s, waits_s[:, k], 12, _COLOURS[k], alpha=0.7, linewidths=0)
        left.set(xlabel="stations", ylabel="mean wait (s)", xticks=_COUNTS, ylim=(0, None))
        right.set_xlabel("a layout's mean time to a request from its nearest station (s)")
        left.legend()
    rows = [["stations", *_POLICIES, "dynamic < static < greedy", "pickup is best"]]
    for count, waits in zip(_COUNTS, by_count, strict=True):
        shares = (np.diff(waits[:, :3]) < 0).all(axis=1).mean(), (waits.argmin(axis=1) == 3).mean()
        rows.append(
            [str(count), *(f"{wait_s:.1f}" for wait_s in waits.mean(axis=0)), *(f"{share:.0%}" for share in shares)]
        )
    note = (
        f"Mean wait in seconds on `paper` with stations on random crossings: {n_layouts} layouts for each number, "
        f"{setup.sizes.few_episodes} episodes each. Bands hold the middle half of the layouts. "
        "The last columns are shares of layouts."
    )
    data = {
        "policies": _POLICIES,
        "stations": [world.stations.tolist() for world in worlds],
        "wait_time_s": waits_s.tolist(),
    }
    return Section(
        ["## The number and places of stations", note, "![Wait by station layout](stations.png)", as_markdown(rows)],
        data,
    )

"""Every dispatcher on seeds and days that no tuning used.

python benchmarks/dispatchers.py paper-low paper-high constrained oslo green pittsburgh helsinki manhattan-tenth

It takes about a quarter of an hour on one core, and resumes.
"""

import argparse
from pathlib import Path

import numpy as np

import mmdp_lab
import tuned
from measuring import show
from mmdp_gym import load_scenario
from mmdp_lab.showing.style import chart, colour
from mmdp_lab.showing.tables import gap_text

POLICIES = ["cover", "ppo-any", "pavone", "pickup", "plus-one", "greedy", "dynamic"]
PRICES_S = (1, 4, 10, 25, 60)
GRID_EPISODES = 100
DRAWN_DAYS = 3


def table(found):
    rows = []
    for result, about in zip(found.results, found.to_dict()["results"], strict=True):
        figures = [result.mean(name) for name in ("score_s", "wait_time_s", "wait_time_p95_s", "travel_distance_km")]
        gap = gap_text(result.minus(found["cover"], "score_s"))
        rows.append([result.policy, *(f"{figure:.1f}" for figure in figures), gap, f"{about['decision_time_ms']:.3g}"])
    show([found.scenario.name, "score (s)", "wait", "p95", "km", "score less cover's", "ms per decision"], *rows)


def draw_trade_off(axes, found, **study):
    curve = mmdp_lab.compare([f"cover:km_price_s={price_s}" for price_s in PRICES_S], found.scenario, **study)
    points = [(result.mean("travel_distance_km"), result.mean()) for result in curve.results]
    axes.plot(*np.transpose(points), ".-", color=colour(5), label="cover, as km_price_s varies")
    for price_s, point in zip(PRICES_S, points, strict=True):
        axes.annotate(f"{price_s:g}", point, (-9, -11), textcoords="offset points", color=colour(5), fontsize=8)
    for result in (found[name] for name in POLICIES[2:]):
        axes.plot(*(point := (result.mean("travel_distance_km"), result.mean())), "o", color=colour(0), markersize=4)
        axes.annotate(result.policy, point, (4, 5), textcoords="offset points", fontsize=9)
    axes.set(xlabel="distance driven by a vehicle (km)", ylabel="mean wait (s)", title=found.scenario.name)
    axes.margins(0.2, 0.13)
    axes.legend(loc="upper right")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="+")
    parser.add_argument("--policies", nargs="+", default=POLICIES, help="each also plays with its tuned options")
    parser.add_argument("--chart", action="store_true", help="draw wait against distance")
    parser.add_argument("--out", type=Path, default=Path("runs/dispatchers"), help="for the chart and the episodes")
    options = parser.parse_args()
    study = {"store": options.out / "episodes", "traces": False}
    comparisons = []
    for world in map(load_scenario, options.scenarios):
        policies = {name: name for name in options.policies}
        policies |= {f"{text.partition(':')[0]}, tuned": text for text in tuned.options_for(world, *options.policies)}
        episodes = None if world.replay else DRAWN_DAYS if world.network.crs else GRID_EPISODES
        comparisons.append(mmdp_lab.compare(policies, world, episodes=episodes, **study))
        table(comparisons[-1])
    if options.chart:
        with chart(options.out / "trade-off.png", 1, len(comparisons)) as panels:
            for axes, found in zip(panels, comparisons, strict=True):
                draw_trade_off(axes, found, episodes=len(found.seeds), **study)

"""Every dispatcher on seeds and days that no tuning used.

python benchmarks/dispatchers.py --oslo oslo --tenth manhattan-tenth

It takes about 20 minutes on one core, and resumes. --lookahead adds that policy, and as long again.
"""

import argparse
from pathlib import Path

import numpy as np

import mmdp_lab
import tuned
from measuring import show
from mmdp_lab.showing.charts import hourly_waits_s
from mmdp_lab.showing.style import chart, colour
from mmdp_lab.showing.tables import gap_text

POLICIES = ["cover", "ppo-any", "pickup", "pavone", "plus-one", "mpc", "greedy", "static", "dynamic"]
PRICES_S = (1, 4, 10, 25, 60)


def cell(result):
    wait_s, p95_s, km = (result.mean(name) for name in ("wait_time_s", "wait_time_p95_s", "travel_distance_km"))
    return f"{wait_s:.1f} / {p95_s:.0f} / {km:.{int(km < 100)}f}"


def table(found):
    decisions_ms = [result["decision_time_ms"] for result in found.to_dict()["results"]]
    rows = [
        [f"`{result.policy}`", cell(result), gap_text(result.minus(found["cover"])), f"{ms:.3g}"]
        for result, ms in zip(found.results, decisions_ms, strict=True)
    ]
    show([found.scenario.name, "wait (s) / p95 (s) / km", "less `cover`'s", "ms a decision"], *rows)
    ratios = hourly_waits_s(found["cover"]) / hourly_waits_s(found["pickup"])
    print(f"By hour, cover waits {np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f} of pickup's time.\n", flush=True)


def draw_trade_off(axes, found, **study):
    curve = mmdp_lab.compare([f"cover:km_price_s={price_s}" for price_s in PRICES_S], found.scenario, **study)
    points = [(result.mean("travel_distance_km"), result.mean()) for result in curve.results]
    axes.plot(*np.transpose(points), ".-", color=colour(5), label="cover, as km_price_s varies")
    for price_s, point in zip(PRICES_S, points, strict=True):
        axes.annotate(f"{price_s:g}", point, (-9, -11), textcoords="offset points", color=colour(5), fontsize=8)
    for result in found.results[2:]:
        axes.plot(*(point := (result.mean("travel_distance_km"), result.mean())), "o", color=colour(0), markersize=4)
        axes.annotate(result.policy, point, (4, 5), textcoords="offset points", fontsize=9)
    axes.set(xlabel="distance driven by a vehicle (km)", ylabel="mean wait (s)", title=found.scenario.name)
    axes.margins(0.2, 0.13)
    axes.legend(loc="upper right")


def draw_hours(axes, found):
    enough = np.array(found["cover"].run.traces["hour_requests"]) >= 10
    for k, name in ((1, "pavone"), (3, "pickup"), (5, "cover")):
        waits_s = np.where(enough, hourly_waits_s(found[name]), np.nan)
        axes.plot(np.arange(24) + 0.5, waits_s, ".-", color=colour(k), label=name)
    axes.set(xlabel="hour of the day", ylabel="mean wait (s)", title=found.scenario.name)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, 1.05 * axes.get_ylim()[1]))
    axes.legend(loc="lower center", ncols=3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--oslo", help="the folder of that scenario")
    parser.add_argument("--tenth", help="the folder of the Manhattan tenth")
    parser.add_argument("--lookahead", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("runs/dispatchers"), help="for the charts and the episodes")
    options = parser.parse_args()
    study = {"store": options.out / "episodes"}
    grids = []
    cities = []
    for name in ("paper-low", "paper-high", "constrained"):
        more = ["lookahead"] * (options.lookahead and name == "paper-low")
        grids.append(mmdp_lab.compare([p for p in POLICIES if p != "mpc"] + more, name, episodes=100, **study))
        table(grids[-1])
    for folder, baselines in ((options.oslo, tuned.OSLO), (options.tenth, tuned.MANHATTAN)):
        if folder:
            cities.append(mmdp_lab.compare({name: baselines.get(name, name) for name in POLICIES}, folder, **study))
            table(cities[-1])
    shown = [grids[0], *cities[: bool(options.oslo)]]
    with chart(options.out / "trade-off.png", 1, len(shown)) as panels:
        for axes, found in zip(panels, shown, strict=True):
            draw_trade_off(axes, found, episodes=len(found.seeds), **study)
    if cities:
        with chart(options.out / "hours.png", 1, len(cities), (5, 3)) as panels:
            for axes, found in zip(panels, cities, strict=True):
                draw_hours(axes, found)

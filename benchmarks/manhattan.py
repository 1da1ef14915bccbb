"""Manhattan's first replayed day: the tenth's wait against fleet size, and the whole city's time and memory.

python benchmarks/manhattan.py --tenth manhattan-tenth
python benchmarks/manhattan.py --whole manhattan cover pickup
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import mmdp_lab
import tuned
from measuring import apart, show
from mmdp_gym import Battery, Traffic, load_scenario
from mmdp_lab.showing.style import chart, colour, log_axis

TARGET_S = 120
HARD = {"traffic": Traffic([1.0], 0.1, 0.2), "battery": Battery(4, 0.025, 3), "station_plugs": 10}
# Each policy's fleets lie around the one that it needs.
FLEETS = {
    "greedy": (550, 1100, 2200, 4400),
    "pavone": (400, 420, 440, 480, 550, 800),
    "cover": (400, 420, 440, 480, 550, 800),
}


def day(folder, name, **options):
    (policy,) = tuned.options_for(load_scenario(folder), name) or [name]
    (result,) = mmdp_lab.compare([policy], folder, episodes=1, traces=False, **options).results
    return [result.mean(name) for name in ("wait_time_s", "score_s", "wait_time_p95_s", "travel_distance_km")]


def needed(fleets, waits_s):
    """By straight lines between the points, on logarithmic axes."""
    if not waits_s[0] > TARGET_S >= min(waits_s):
        return f"over {fleets[-1]:,}" if min(waits_s) > TARGET_S else f"under {fleets[0]:,}"
    return f"{np.exp(np.interp(-np.log(TARGET_S), -np.log(np.minimum.accumulate(waits_s)), np.log(fleets))):,.0f}"


def curve(folder, out):
    rows = []
    with chart(out / "manhattan.png", size=(6, 3.8)) as (axes,):
        for k, (name, fleets) in zip((0, 2, 5), FLEETS.items(), strict=True):
            waits_s = [day(folder, name, n_vehicles=count, store=out / "episodes")[0] for count in fleets]
            axes.loglog(fleets, waits_s, "o-", color=colour(k), label=name, markersize=4)
            points = ", ".join(f"{count:,}: {wait_s:.0f}" for count, wait_s in zip(fleets, waits_s, strict=True))
            rows.append([f"`{name}`", needed(fleets, waits_s), points])
            print(rows[-1], flush=True)
        axes.axhline(TARGET_S, color=colour(0), linestyle=":")
        axes.set(xlabel="vehicles, for a tenth of the trips", ylabel="mean wait (s)")
        axes.set(xticks=(400, 800, 1600, 3200), yticks=(60, 120, 240, 480))
        log_axis(axes.xaxis), log_axis(axes.yaxis)
        axes.legend()
    show(["policy", f"vehicles for {TARGET_S} s", "vehicles: wait (s)"], *rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tenth", help="the folder of the Manhattan tenth")
    parser.add_argument("--whole", nargs="+", help="the folder of the whole city, and policies")
    parser.add_argument("--hard", action="store_true", help="the whole city with traffic, batteries and plugs")
    parser.add_argument("--out", type=Path, default=Path("runs/manhattan"))
    options = parser.parse_args()
    if options.tenth:
        curve(options.tenth, options.out)
    changes = HARD if options.hard else {}
    for name in (options.whole or [None])[1:]:
        figures, seconds, gb = apart(partial(day, **changes), options.whole[0], name)
        print(f"{name}: wait, score, p95 and km {np.round(figures, 1)}, in {seconds:.0f} s and {gb:.2f} GB", flush=True)

"""This experiment measures the mean wait against the ratio B1 / B0.

In the paper's QUBO, B0 weighs the travel times and B1 weighs the deviation from each station's quota of vehicles.
"""

import numpy as np

from mmdp_lab.paper.setup import RATES, Section, Setup
from mmdp_lab.showing.style import chart, colour, log_axis
from mmdp_lab.showing.tables import as_markdown

_B0 = 0.1  # the policies' default
_RATIOS = (0.1, 0.3, 1, 2, 3, 5, 10, 30, 100)


def run(setup: Setup) -> Section:
    """Vary B1 at a fixed B0, for the static and the dynamic policy at both request rates."""
    data: dict[str, dict[str, list[dict[str, float]]]] = {rate: {} for rate in RATES}
    rows = [["B1 / B0", *map(str, _RATIOS)]]
    with chart(setup.folder / "b1.png", 1, 2, sharey=True) as panels:
        for k, name in enumerate(("static", "dynamic")):
            policies = [f"{name}:b1={ratio * _B0:g}" for ratio in _RATIOS]
            played = setup.play(f"B1, {name}", RATES, policies, setup.effort.episodes)
            for axes, rate, results in zip(panels, RATES, played, strict=True):
                data[rate][name] = [result.interval() for result in results]
                mean, low, high = np.array([list(figure.values()) for figure in data[rate][name]]).T
                axes.plot(_RATIOS, mean, "o-", color=colour(1 + 2 * k), label=name)
                axes.fill_between(_RATIOS, low, high, color=colour(1 + 2 * k), alpha=0.15, linewidth=0)
                rows.append([f"{name}, `{rate}`", *(f"{wait_s:.1f}" for wait_s in mean)])
        for axes, title in zip(panels, RATES.values(), strict=True):
            axes.axvline(3, color=colour(0), linestyle=":", label="the paper's choice")
            axes.set(xscale="log", xlabel="B1 / B0", title=title)
            log_axis(axes.xaxis)
        panels[0].set_ylabel("mean wait (s)")
        panels[0].legend()
    note = f"Mean wait in seconds with B0 = {_B0}, over {setup.effort.episodes} episodes. Bands are 95% intervals."
    text = ["## Wait against B1 / B0", note, "![Wait against B1 / B0](b1.png)", as_markdown(rows)]
    return Section(text, {"ratios": _RATIOS, **data})

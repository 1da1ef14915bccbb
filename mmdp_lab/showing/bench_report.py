"""This module renders a benchmark's HTML report, with a performance profile and one chart for each task."""

from functools import partial
from typing import Any

import numpy as np

from mmdp_lab.results.aggregates import bootstrap, profile
from mmdp_lab.results.statistics import Floats
from mmdp_lab.showing import bench_tables as tables
from mmdp_lab.showing.page import picture, render_page
from mmdp_lab.showing.style import ChartFile, chart, colour, log_axis

_GREY = "#8b93a1"
_LONGEST_LABEL = 28
_COARSE_TICKS = (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)
_FINE_TICKS = (*_COARSE_TICKS, 0.3, 0.7, 1.4, 3)
_WIDE_RANGE = 20  # The fine ticks' labels overlap on an axis whose ends differ by more than this factor.
_PROFILE_LIMITS = np.geomspace(0.5, 2, 101)  # From half to twice the best baseline's score, with 1 in the middle.
_PROFILE_CAPTION = (
    "The share of all runs and towns in which a policy's score is at most this multiple of the score of the task's "
    "best baseline. Higher is better. Your policies have 95% bands."
)


def _draw_task(file: ChartFile, results: list[dict[str, Any]], name: str, key: str, whose: str) -> None:
    """Draw each policy's ratio ``key`` in the task ``name``. The references are grey.

    The axis is logarithmic, so that one bad policy does not squeeze the others together.
    """
    with chart(file, size=(4.6, 0.9 + 0.3 * len(results))) as (axes,):
        for row, result in enumerate(results):
            if ratio := result["by_task"][name][key]:
                own = _GREY if result["is_reference"] else colour(3)
                axes.plot([ratio["low"] or ratio["mean"], ratio["high"] or ratio["mean"]], [row, row], color=own)
                fill = "none" if tables.is_foresight(result) else "full"
                axes.plot(ratio["mean"], row, "o", color=own, fillstyle=fill)
        axes.set_yticks(range(len(results)), [tables.shown_label(result)[:_LONGEST_LABEL] for result in results])
        axes.set(xscale="log", xlabel=f"score over {whose}", ylim=(len(results) - 0.5, -0.5))
        axes.axvline(1, color=_GREY, linewidth=0.8, zorder=1)
        low, high = axes.get_xlim()
        ticks = _COARSE_TICKS if high > _WIDE_RANGE * low else _FINE_TICKS
        axes.set_xticks(sorted(tick for tick in ticks if low <= tick <= high))
        log_axis(axes.xaxis)


def _over_best(summary: dict[str, Any], result: dict[str, Any]) -> list[Floats]:
    """Return a policy's runs over the best baseline of each task."""
    by_label = {one["policy"]: one["by_task"] for one in summary["results"]}
    return [
        np.divide(result["by_task"][task]["runs_s"], by_label[summary["best_baselines"][task]][task]["scores_s"])
        for task in summary["tasks"]
    ]


def _draw_profile(file: ChartFile, summary: dict[str, Any], results: list[dict[str, Any]]) -> None:
    with chart(file, size=(4.6, 3.3)) as (axes,):
        for k, result in enumerate(results):
            curve = bootstrap(_over_best(summary, result), partial(profile, limits=_PROFILE_LIMITS))
            style = {"linewidth": 1.1 if result["is_reference"] else 2.2, "color": colour(k)}
            axes.plot(_PROFILE_LIMITS, curve["mean"], "--" if tables.is_foresight(result) else "-", **style)
            if not result["is_reference"] and curve["low"]:
                axes.fill_between(_PROFILE_LIMITS, curve["low"], curve["high"], color=colour(k), alpha=0.2, linewidth=0)
        axes.set(
            xscale="log", xlabel="score over the best baseline's", ylabel="share of runs and towns", ylim=(0, 1.01)
        )
        axes.set_xticks([0.5, 0.67, 0.8, 1, 1.25, 1.5, 2])
        log_axis(axes.xaxis)


def _profile_picture(summary: dict[str, Any]) -> dict[str, Any]:
    results = [result for result in tables.in_order(summary) if result["vs_best_baseline"]]
    legend = [(tables.shown_label(result), colour(k)) for k, result in enumerate(results)]
    return picture("Performance profile", _PROFILE_CAPTION, _draw_profile, summary, results) | {"legend": legend}


def render_bench(summary: dict[str, Any], command: str | None) -> str:
    results = tables.in_order(summary)
    has_baselines = tables.has_baselines(summary)
    ratio = ("vs_best_baseline", "the best baseline's [95%]") if has_baselines else ("vs_greedy", "greedy's [95%]")
    pictures = [_profile_picture(summary)] if has_baselines else []
    pictures += [
        picture(name, summary["tasks"].get(name, "A scenario of yours"), _draw_task, results, name, *ratio)
        for name in results[0]["tasks"]
    ]
    return render_page(
        answer=tables.bench_answer(summary),
        title=tables.bench_title(summary),
        tables=tables.main_tables(summary),
        notes=tables.bench_notes(summary),
        groups=[{"pictures": pictures}],
        folded_tables=tables.more_tables(summary),
        command=command,
        settings={"Versions": {"suite": summary["suite_version"], "mmdp-gym": summary["release"]}},
    )

"""This module renders a plan's HTML report, with curves of the wait and maps of the stations."""

from typing import Any

import numpy as np

from mmdp_gym import Scenario
from mmdp_lab.showing.charts import SIZE, by_day
from mmdp_lab.showing.page import picture, render_page
from mmdp_lab.showing.style import ChartFile, chart, colour, draw_heat, map_size
from mmdp_lab.showing.tables import day_name, plan_table, wait_text


def _legend(summary: dict[str, Any]) -> list[tuple[str, str]]:
    return [("history", colour(3)), (summary["checked_on"], colour(6))]


def _draw_curve(file: ChartFile, lines: list[list[dict[str, Any]]], x: str, summary: dict[str, Any]) -> None:
    """Draw the wait against ``x``, which is ``n_vehicles`` or ``n_stations``. ``lines`` has history's points first."""
    target = summary["target"]
    by_p95 = target and target["metric"] != "wait_time_s"
    with chart(file, size=SIZE) as (axes,):
        for points, (_, line_colour) in zip(lines, _legend(summary), strict=False):
            counts = [point[x] for point in points]
            mean, low, high = np.array([list(point["wait_time_s"].values()) for point in points], float).T
            axes.plot(counts, mean, "o-", color=line_colour, markersize=4)
            axes.fill_between(counts, low.clip(min=0), high, color=line_colour, alpha=0.15, linewidth=0)
            if by_p95 and x == "n_vehicles":
                axes.plot(
                    counts, [point["wait_time_p95_s"] for point in points], "s--", color=line_colour, markersize=4
                )
        axes.axvline(summary[x], color=colour(0), linewidth=1)
        if target and x == "n_vehicles":
            axes.axhline(target["wait_s"], color=colour(0), linestyle=":")
        # A fleet that is far too small waits for hours, and would flatten the rest.
        top_s = 4.0 * max(summary["history"]["wait_time_s"]["mean"], target["wait_s"] / 2 if target else 1)
        top_s = max(top_s, 1.2 * (summary["check"]["wait_time_s"]["mean"] or 0)) if x == "n_vehicles" else top_s
        axes.set(xlabel=x.removeprefix("n_"), ylabel="wait (s)", ylim=(0, min(1.05 * axes.get_ylim()[1], top_s)))
        axes.xaxis.get_major_locator().set_params(integer=True)


def _draw_map(file: ChartFile, world: Scenario) -> None:
    with chart(file, size=map_size(world, 4)) as (axes,):
        draw_heat(axes, world, world.demand.overall(world.demand.p_origin))


def render_plan(before: Scenario, after: Scenario, summary: dict[str, Any]) -> str:
    """Return the HTML page of the plan that turns the scenario ``before`` into ``after``."""
    target = summary["target"]
    fleets = [summary["by_fleet"], summary["by_fleet_checked"]]
    text = "Means, with 95% intervals over days. The upright line is the plan."
    if target:
        text += " The dotted one is the target."
    if target and target["metric"] != "wait_time_s":
        text += " Dashes are the 95th percentile."
    if summary["what_ifs"]:
        text += " The curves are without the what-ifs, which the plan must also meet."
    curves = [picture("Wait against fleet size", text, _draw_curve, fleets, "n_vehicles", summary)]
    curves[0]["legend"] = _legend(summary)
    if points := summary["by_stations"]:
        text = "The k-medians of each number, on some days of the history. The upright line is the plan."
        curves.append(picture("Wait against stations", text, _draw_curve, [points], "n_stations", summary))
    labels = ["the plan", *(case["case"] for case in summary["what_ifs"])]
    dates, waits_s = summary["days"].values()
    days = [[day_name(day), *(wait_text(own[k]) for own in waits_s)] for k, day in enumerate(dates)]
    if len(dates) > 1:
        daily = picture("Wait on each replayed day", "Weekends are shaded.", by_day, dates, waits_s)
        curves.append(daily | {"legend": [(label, colour(k)) for k, label in enumerate(labels)]})
    maps = [
        picture(heading, f"{world.n_stations:,} stations, as squares. Darker is more requests.", _draw_map, world)
        for heading, world in (("Before", before), ("The plan", after))
    ]
    return render_page(
        title=f"A plan for {before.name}, with {summary['policy']}",
        answer=summary["answer"],
        tables=[plan_table(summary)],
        notes=summary["notes"],
        groups=[{"pictures": curves}, {"pictures": maps}],
        folded_tables={"Each day": [["wait (s)", *labels], *days]} if days else {},
        import_notes=summary["import_notes"],
        settings={"Settings": summary["settings"]},
        stations=after.station_names,
        credit=after.network.credit,
    )

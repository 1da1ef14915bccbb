"""A plan as a table, and as an HTML page."""

from typing import Any

import numpy as np

from mmdp_gym import Scenario
from mmdp_lab.showing.tables import Rows, day_name


def plan_table(summary: dict[str, Any]) -> Rows:
    """A column that has nothing to say is left out."""
    cases = [("before", summary["before"]), ("plan", summary)]
    cases += [(f"plan with {case['case']}", summary | case) for case in summary["what_ifs"]]
    rows = []
    for label, about in cases:
        for key, days in (("history", "history"), ("check", summary["checked_on"])):
            found = about[key]
            wait = found["wait_time_s"]
            ends = "" if wait["low"] is None else f" [{wait['low']:.0f}, {wait['high']:.0f}]"
            row = {"": f"{label}, {days}"}
            row |= {name: f"{n:,}" if (n := about[f"n_{name}"]) else "" for name in ("vehicles", "stations", "plugs")}
            row |= {"wait (s) [95%]": f"{wait['mean']:.1f}{ends}", "p95 (s)": f"{found['wait_time_p95_s']:.1f}"}
            row |= {"km": f"{found['travel_distance_km']:.1f}"}
            row |= {"gave up": f"{found['cancelled_share']:.1%}" if found["cancelled_share"] else ""}
            row |= {"cost per ride": f"{found['cost_per_ride']:,.2f}" if "cost_per_ride" in found else ""}
            rows.append(row)
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    return [headings, *([row[heading] or "–" for heading in headings] for row in rows)]


def _draw_curve(file: Any, lines: list[list[dict[str, Any]]], x: str, summary: dict[str, Any]) -> None:
    from mmdp_lab.showing.style import chart, colour

    target = summary["target"]
    by_p95 = target and target["metric"] != "wait_time_s"
    with chart(file, size=(5, 3.3)) as (axes,):
        for k, points in enumerate(lines):
            counts = [point[x] for point in points]
            mean, low, high = np.array([list(point["wait_time_s"].values()) for point in points], float).T
            axes.plot(counts, mean, "o-", color=colour(3 + 3 * k), markersize=4)
            axes.fill_between(counts, low.clip(min=0), high, color=colour(3 + 3 * k), alpha=0.15, linewidth=0)
            if by_p95 and x == "n_vehicles":
                axes.plot(
                    counts, [point["wait_time_p95_s"] for point in points], "s--", color=colour(3 + 3 * k), markersize=4
                )
        axes.axvline(summary[x], color=colour(0), linewidth=1)
        if target and x == "n_vehicles":
            axes.axhline(target["wait_s"], color=colour(0), linestyle=":")
        # A fleet that is far too small waits for hours, and would flatten the rest.
        top_s = 4.0 * max(summary["history"]["wait_time_s"]["mean"], target["wait_s"] / 2 if target else 1)
        top_s = max(top_s, 1.2 * (summary["check"]["wait_time_s"]["mean"] or 0)) if x == "n_vehicles" else top_s
        axes.set(xlabel=x[2:], ylabel="wait (s)", ylim=(0, min(1.05 * axes.get_ylim()[1], top_s)))
        axes.xaxis.get_major_locator().set_params(integer=True)


def _draw_map(file: Any, world: Scenario) -> None:
    from mmdp_lab.showing.style import chart, draw_heat, map_size

    with chart(file, size=map_size(world, 4)) as (axes,):
        draw_heat(axes, world, world.demand.overall(world.demand.p_origin))


def render_plan(before: Scenario, after: Scenario, summary: dict[str, Any]) -> str:
    from mmdp_lab.showing.charts import by_day  # these load jinja2 and matplotlib
    from mmdp_lab.showing.page import picture, render_page
    from mmdp_lab.showing.style import colour

    target = summary["target"]
    fleets = [summary["by_fleet"], summary["by_fleet_checked"]]
    text = "Means, with 95% intervals over days. The upright line is the plan."
    aim = " The dotted one is the target." * bool(target)
    aim += " Dashes are the 95th percentile." * bool(target and target["metric"] != "wait_time_s")
    aim += " The curves are without the what-ifs, which the plan must also meet." * bool(summary["what_ifs"])
    legend = [("history", colour(3)), (summary["checked_on"], colour(6))]
    curves = [
        picture("Wait against fleet size", text + aim, _draw_curve, fleets, "n_vehicles", summary) | {"legend": legend}
    ]
    if summary["by_stations"]:
        text = "The k-medians of each number, on some days of the history. The upright line is the plan."
        curves.append(
            picture("Wait against stations", text, _draw_curve, [summary["by_stations"]], "n_stations", summary)
        )
    labels = ["the plan", *(case["case"] for case in summary["what_ifs"])]
    dates, waits_s = summary["days"].values()
    days = [
        [day_name(day), *("–" if own[k] is None else f"{own[k]:,.0f}" for own in waits_s)]
        for k, day in enumerate(dates)
    ]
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

"""This module renders a plan's HTML report. It opens with the decision, the promise and the capacity."""

from typing import Any

import numpy as np

from mmdp_gym import Scenario
from mmdp_lab.results.plan_text import Summary, decision, statements, target_of, total_cost
from mmdp_lab.results.targets import MEAN_WAIT, Target
from mmdp_lab.showing import plan_tables as tables
from mmdp_lab.showing.page import picture, render_page
from mmdp_lab.showing.plan_map import station_map
from mmdp_lab.showing.style import ChartFile, chart, colour, log_axis

Section = dict[str, Any]
_SHOWN_PLACES = 8
_MET, _MISSED = colour(3), colour(6)
_WIDE_RANGE = 8  # If the worst day waits this many times the target, the axis is logarithmic.


def _draw_days(file: ChartFile, summary: Summary, target: Target) -> None:
    """Draw each day of the check as a dot, with lines at the target and at the capacity."""
    days = summary["days"]
    values = np.array(days[target.metric][0] if target.metric == MEAN_WAIT else days[target.metric], float)
    values, limit = (100 * values, 100 * target.share) if target.share else (values, target.wait_s)
    with chart(file, size=(6.8, 3.4)) as (axes,):
        axes.scatter(days["requests_per_day"], values, 24, np.where(days["meets_target"], _MET, _MISSED), zorder=3)
        axes.axhline(limit, color=colour(0), linestyle=":")
        axes.text(1.01, limit, "target", transform=axes.get_yaxis_transform(), va="center")
        capacity = summary["capacity"]["requests_per_day"]
        if 0 < capacity < 3 * max(days["requests_per_day"]):
            axes.axvline(capacity, color=colour(0), linewidth=1)
            axes.text(capacity, 1.02, "capacity", transform=axes.get_xaxis_transform(), ha="center")
        axes.set(xlabel="requests per day", ylabel=f"{target.name} ({'%' if target.share else 's'})", xlim=(0, None))
        if not target.share and np.nanmax(values) > _WIDE_RANGE * limit:
            axes.set_yscale("log")
            log_axis(axes.yaxis)
        elif not target.share:
            axes.set_ylim(0, 1.08 * axes.get_ylim()[1])


def _map_section(after: Scenario, summary: Summary) -> Section:
    text = "Each circle is a station. Point at one for its name, if there was room only for its number."
    if summary["n_plugs"]:
        text += " A green station has plugs, and the figure in it says how many."
    if summary["target"]:
        text += " A red ring and name mean that, on history, the customers nearest to it get less than the promise."
    folded = {
        "All stations, with their plugs" if summary["n_plugs"] else "All stations": tables.stations_table(summary)
    }
    return {"heading": "Where the stations are", "text": text, "map": station_map(after, summary), "folded": folded}


def _days_section(summary: Summary) -> Section:
    checked_on = summary["checked_on"]
    section: Section = {"heading": "How the plan fares", "tables": [tables.service_table(summary)]}
    section["text"] = "“Before” is the scenario as it was given, with its own fleet and stations. "
    section["text"] += "The 95th percentile is the wait that only one customer in 20 exceeds. "
    section["text"] += (
        "The requests per day on history can differ from the history's mean, because busy weeks are thinned to the "
        "mean level, and not every day may have been simulated."
    )
    if target := target_of(summary):
        legend = [("meets the target", _MET), ("misses it", _MISSED)]
        section["picture"] = picture("", f"Each dot is one of the {checked_on}.", _draw_days, summary, target)
        section["picture"]["legend"] = legend
    if summary["days"]["dates"]:
        section["folded"] = {f"Each of the {checked_on}": tables.days_table(summary)}
    return section


def _places_section(summary: Summary) -> Section:
    history = tables.places_table(summary, "history")
    return {
        "heading": "Who is served worst",
        "text": "A request counts for the station that is nearest to it. A row with few requests may be chance. "
        "The full lists are below.",
        "tables": [history[: 1 + _SHOWN_PLACES]],
        "folded": {
            "All places, on history": history,
            f"All places, on the {summary['checked_on']}": tables.places_table(summary, "check"),
        },
    }


def _sections(after: Scenario, summary: Summary) -> list[Section]:
    sections: list[Section] = [{"heading": "What to buy", "tables": [tables.purchases_table(summary)]}]
    if "costs_per_day" in summary["history"]:
        text = (
            "The prices are yours, in your currency. Only these items count, so staff count only if a price has them."
        )
        if "history" in summary["before"]:
            text += f" Before the plan, a day of history cost {total_cost(summary['before']['history']):,.2f}."
        sections.append({"heading": "What a day costs", "text": text, "tables": [tables.cost_table(summary)]})
    sections.append(_map_section(after, summary))
    dropped = [f"From the import: {note}" for note in summary["import_notes"] if "of the trips are dropped" in note]
    simplified = "A simulation is simpler than a city, so real waits may be longer. “What the plan assumes” lists how."
    sections.append({"heading": "What could go wrong", "items": [*summary["risks"], *dropped, simplified]})
    sections.append(_days_section(summary))
    if cases := summary["what_ifs"]:
        items = [f"{case['case']} is {case['changes']}." for case in cases if case["case"] != case["changes"]]
        text = (
            "A what-if changes every day alike: demand_scale multiplies the requests, and speed_scale all speeds. The "
            "requests per day are means, so a what-if's busiest days can exceed the capacity although its mean does "
            "not."
        )
        sections.append(
            {"heading": "What-ifs", "text": text, "items": items, "tables": [tables.what_if_table(summary)]}
        )
    sections.append(_places_section(summary))
    text = "These fleets have the plan's stations and equipment. Only the sizes that are listed were simulated."
    if summary["what_ifs"]:
        text += " The figures are without the what-ifs."
    sections.append({"heading": "With fewer or more vehicles", "text": text, "tables": [tables.fleet_table(summary)]})
    if summary["by_battery"]:
        text = "Each row is the plan that was found for that battery. The cheapest was chosen."
        items = [f"{one['battery_kwh']:g} kWh: {one['refusal']}" for one in summary["by_battery"] if "refusal" in one]
        table = tables.battery_table(summary)
        sections.append({"heading": "With other batteries", "text": text, "items": items, "tables": [table]})
    assumed = [note for note in summary["notes"] if note not in summary["risks"]]
    return [*sections, {"heading": "What the plan assumes", "items": assumed}]


def render_plan(before: Scenario, after: Scenario, summary: Summary) -> str:
    """Return the HTML page of the plan that turns the scenario ``before`` into ``after``."""
    history = "the recorded days" if summary["history_dates"] else "the simulated days"
    return render_page(
        title=f"A plan for {before.name}",
        answer=decision(summary),
        introduction=(
            f"This is a plan for the scenario “{before.name}”. All its figures come from a simulation, in which the "
            f"method “{summary['policy']}” sends the vehicles to customers and stations. “History” means {history} on "
            f"which the plan was decided. The “{summary['checked_on']}” were kept aside to test it."
        ),
        statements=statements(summary),
        sections=_sections(after, summary),
        import_notes=summary["import_notes"],
        settings={"Settings": summary["settings"]},
        credit=after.network.credit,
    )

"""This module turns a plan's JSON into rows of text, for the terminal and for the report."""

from typing import Any

from mmdp_lab.results.places import share_text, worst_first
from mmdp_lab.results.plan_text import Summary, decision, statements, target_of, total_cost
from mmdp_lab.running.places import SHARE_IN_TIME
from mmdp_lab.showing.tables import ABSENT, Rows, as_text, day_name, share_cell, wait_text, within_heading

_INVENTORY = {
    "n_vehicles": "vehicles",
    "battery_kwh": "battery (kWh)",
    "n_stations": "stations",
    "n_places": "places at stations",
    "n_plugs": "plugs",
}
_PRINTED_PLACES = 5


def _rows(records: list[dict[str, str]]) -> Rows:
    """Make a table of records with the same keys. A column that is empty throughout is left out."""
    headings = [heading for heading in records[0] if any(record[heading] for record in records)]
    return [headings, *([record[heading] or ABSENT for heading in headings] for record in records)]


def _kinds(summary: Summary) -> dict[str, str]:
    """Return the names that a reader sees for the two kinds of days, by their keys in the JSON."""
    return {"history": "history", "check": summary["checked_on"]}


def _yes_or_no(figures: dict[str, Any]) -> str:
    return {True: "yes", False: "no", None: ""}[figures.get("meets_target")]


def _numbered(place: dict[str, Any]) -> str:
    """Put a station's number before its name, unless the name only is that number."""
    number = place["station_id"]
    return place["name"] if place["name"] in (str(number), f"Station {number}") else f"{number}: {place['name']}"


def _service(figures: dict[str, Any], summary: Summary) -> dict[str, str]:
    """Format how well some days were served, and at what cost."""
    cost = figures.get("cost_per_ride")
    return {
        "requests per day": f"{figures['requests_per_day']:,.0f}",
        "mean wait (s)": f"{figures['wait_time_s']['mean']:,.1f}",
        "95th percentile (s)": f"{figures['wait_time_p95_s']:,.1f}",
        within_heading(summary["within_s"]): share_text(figures[SHARE_IN_TIME]),
        "gave up": f"{figures['cancelled_share']:.1%}" if figures["cancelled_share"] else "",
        "cost per ride": "" if cost is None else f"{cost:,.2f}",
        "meets the target": _yes_or_no(figures),
    }


def purchases_table(summary: Summary) -> Rows:
    """Set what the plan needs beside what the scenario had."""
    before = summary["before"]
    rows = [
        [name, "no limit" if before[key] is None else f"{before[key]:,g}", f"{summary[key]:,g}"]
        for key, name in _INVENTORY.items()
        if summary[key] is not None
    ]
    if n_new := sum(station["new"] for station in summary["stations"]):
        rows.append(["stations at new sites", ABSENT, f"{n_new:,}"])
    return [["item", "before", "the plan"], *rows]


def service_table(summary: Summary) -> Rows:
    """Tabulate the service before and after the plan, on history and in the check."""
    cases = {"the plan": summary, "before": summary["before"]}
    return _rows(
        [
            {"case": f"{case}, {days}"} | _service(found[kind], summary)
            for case, found in cases.items()
            for kind, days in _kinds(summary).items()
            if kind in found
        ]
    )


def what_if_table(summary: Summary) -> Rows:
    """Tabulate the plan's service under each what-if, on history and in the check."""
    return _rows(
        [
            {"what-if": f"{case['case']}, {days}"} | _service(case[kind], summary)
            for case in summary["what_ifs"]
            for kind, days in _kinds(summary).items()
        ]
    )


def fleet_table(summary: Summary) -> Rows:
    """Tabulate the service of fleets around the plan's."""
    fleets = {"history": summary["by_fleet"], "check": summary["by_fleet_checked"]}
    return _rows(
        [
            {"vehicles": f"{one['n_vehicles']:,}, {days}"} | _service(one, summary)
            for kind, days in _kinds(summary).items()
            for one in fleets[kind]
        ]
    )


def cost_table(summary: Summary) -> Rows:
    """Tabulate the cost of a mean day by item, with the quantity and the price behind each."""
    history, check = summary["history"], summary["check"]
    rows = [["item", "quantity on history", "price", "a day of history", f"a day of the {summary['checked_on']}"]]
    for item, checked in zip(history["costs_per_day"], check["costs_per_day"], strict=True):
        unit = item["unit"]
        per = f"per {unit}" if unit in ("km", "kWh") else f"per {'kWh' if 'kWh' in unit else unit[:-1]} and day"
        price = f"{item['price']:,g} {per}" if item["price"] else "none given"
        costs = (f"{one['cost']:,.2f}" for one in (item, checked))
        rows.append([item["item"], f"{item['quantity']:,.0f} {unit}", price, *costs])
    rows.append(["total cost", "", "", *(f"{total_cost(one):,.2f}" for one in (history, check))])
    if history["revenue"]:
        revenues = (f"{one['revenue_per_day']:,.2f}" for one in (history, check))
        fares = [f"{price:,g} per {unit}" for unit, price in summary["fares"].items() if price]
        rows.append(["revenue", "", " and ".join(fares), *revenues])
        rows.append(
            ["profit", "", "", *(f"{one['revenue_per_day'] - total_cost(one):,.2f}" for one in (history, check))]
        )
    return rows


def battery_table(summary: Summary) -> Rows:
    """Tabulate the cheapest plan for each size of battery."""
    records = []
    for one in summary["by_battery"]:
        record = {name: f"{one[key]:,g}" if one.get(key) else "" for key, name in _INVENTORY.items()}
        cost = "no plan" if "refusal" in one else f"{total_cost(one):,.2f}"
        records.append({"battery (kWh)": ""} | record | {"cost of a day of history": cost})
    return _rows(records)


def places_table(summary: Summary, kind: str) -> Rows:
    """Tabulate the places that have requests on one kind of days, with the worst first."""
    return _rows(
        [
            {
                f"nearest station, {_kinds(summary)[kind]}": _numbered(row),
                "requests on all days": f"{row['requests']:,}",
                "mean wait (s)": wait_text(row["wait_time_s"]),
                within_heading(summary["within_s"]): share_text(row[SHARE_IN_TIME]),
                "meets the target": _yes_or_no(row),
            }
            for row in worst_first(summary[kind]["by_place"])
        ]
    )


def stations_table(summary: Summary) -> Rows:
    """Tabulate the plan's stations, with their plugs and places."""
    return _rows(
        [
            {
                "station": _numbered(place),
                "plugs": str(row.get("plugs", "")),
                "places": str(row.get("capacity", "")),
                "site": "new" if row["new"] else "as before",
            }
            for row, place in zip(summary["stations"], summary["history"]["by_place"], strict=True)
        ]
    )


def days_table(summary: Summary) -> Rows:
    """Tabulate each replayed day."""
    days = summary["days"]
    capacity = summary["capacity"]
    records = []
    for k, day in enumerate(days["dates"]):
        requests = days["requests_per_day"][k]
        record = {
            "day": day_name(day) + (f" and {days['length_days'][k] - 1:g} more" if days["length_days"][k] > 1 else ""),
            "requests per day": f"{requests:,.0f}",
            "mean wait (s)": wait_text(days["wait_time_s"][0][k]),
            "95th percentile (s)": wait_text(days["wait_time_p95_s"][k]),
            within_heading(summary["within_s"]): share_cell(days[SHARE_IN_TIME][k]),
        }
        if capacity:
            record["within the capacity"] = "yes" if requests <= capacity["requests_per_day"] else "no"
            record["meets the target"] = "yes" if days["meets_target"][k] else "no"
        records.append(record)
    return _rows(records)


def plan_text(summary: Summary) -> str:
    """Format a plan for the terminal. The report has the rest."""
    tables = [service_table(summary)]
    if summary["what_ifs"]:
        tables.append(what_if_table(summary))
    if summary["by_battery"]:
        tables.append(battery_table(summary))
    if target_of(summary):
        tables.append(places_table(summary, "history")[: 1 + _PRINTED_PLACES])
    return as_text([decision(summary), *statements(summary).values()], tables, summary["notes"])

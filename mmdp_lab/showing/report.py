"""This module renders a comparison's HTML report, with the charts that its results have the data for."""

import dataclasses
from typing import Any

from mmdp_gym import Scenario
from mmdp_lab.results.ranking import loss
from mmdp_lab.results.result import Result
from mmdp_lab.showing import charts
from mmdp_lab.showing.page import picture, render_page
from mmdp_lab.showing.style import colour
from mmdp_lab.showing.tables import Rows, comparison_tables, days_table, in_time_tables, label_of


def _settings(world: Scenario | None, summary: dict[str, Any]) -> dict[str, Any]:
    """List the scenario's settings for the foot of the page. Those that are unused are left out."""
    if world is None:
        return summary["scenario"]
    replay = world.replay
    capacity = world.station_capacity
    settings = summary["scenario"] | {
        "seeds": f"{summary['seed']} to {summary['seed'] + summary['episodes'] - 1}",
        "replayed days": f"{len(replay.dates)}, from {replay.dates[0]} to {replay.dates[-1]}" if replay else None,
        "nodes": world.network.n_nodes,
        "window": world.n_slots,
        "decision_interval_s": world.decision_interval_s,
        "boarding_s": world.boarding_s,
        "patience_s": world.patience_s,
        "station places": None if capacity is None else capacity.sum(),
        **(dataclasses.asdict(world.battery) if world.battery else {}),
        "plugs": None if world.station_plugs is None else world.station_plugs.sum(),
        **{name: value for name in ("speed_scale", "demand_scale") if (value := getattr(world, name)) != 1},
        "destinations_known": world.destinations_known or None,
        **{name: len(events) for name in ("surges", "outages") if (events := getattr(world, name))},
    }
    if world.prices:
        settings |= {f"price: {name}": value for name, value in dataclasses.asdict(world.prices).items()}
    if traffic := world.traffic:
        settings["speed factors"] = f"{min(traffic.speed_factors):g} to {max(traffic.speed_factors):g}"
        settings |= {"day_spread": traffic.day_spread, "trip_spread": traffic.trip_spread}
    given = {name: value for name, value in settings.items() if value is not None}
    return {name: f"{value:.10g}" if isinstance(value, float) else value for name, value in given.items()}


def _picture_groups(worlds: dict[str, Any], drawn: dict[str, Result], summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Draw the charts and maps of the results in ``drawn``, which are keyed by their labels.

    A comparison that was loaded has no traces, and episodes stored in format 1 have none by hour or by node.
    """
    results = list(drawn.values())
    world = worlds.get(results[0].case)
    legend = [(label, colour(k)) for k, label in enumerate(drawn)]
    lines = [(charts.trade_off, "Wait against distance", "Means, with 95% intervals. Lower left is better.")]
    traced = all(result.run.traces for result in results)
    has_hours_and_nodes = all(sum(r.run.traces.get("hour_requests", [0])) == r["requests"].sum() > 0 for r in results)
    follows_clock = world and (world.replay or world.traffic or world.surges or len(world.demand.request_rates) > 1)
    if has_hours_and_nodes and follows_clock:
        lines.append((charts.by_hour, "Wait by hour of the day", "A wait counts for the hour of its request."))
    if traced:
        lines.append((charts.waits, "How long customers wait", "The share of customers who waited at most this long."))
    if traced and len({case["horizon_s"] for case in summary["cases"]}) == 1:
        lines.append((charts.queue, "The queue over time", "Customers waiting, as a mean over episodes."))
    pictures = [picture(heading, text, draw, world, results) for draw, heading, text in lines]
    dates = summary["cases"][0]["dates"]
    if len(dates) > 1 and all(case["dates"] == dates for case in summary["cases"]):
        waits_s = [result["wait_time_s"] for result in results]
        pictures.insert(0, picture("Wait on each day", "Weekends are shaded.", charts.by_day, dates, waits_s))
    groups: list[dict[str, Any]] = [{"pictures": [one | {"legend": legend} for one in pictures]}]
    if has_hours_and_nodes:
        label, best = min(drawn.items(), key=lambda pair: loss(pair[1], summary["ranked_by"]))
        text = f"This shows “{label}”. Places with few requests fade. Squares are stations."
        longest = picture("Where customers wait longest", text, charts.where_waits, worlds[best.case], best)
        groups[0]["pictures"].append(longest)
    if traced:
        text = "Darker is more time; each map has its own scale. Squares are stations."
        maps = [picture("", label, charts.vacant, worlds[result.case], result) for label, result in drawn.items()]
        groups.append({"heading": "Where vacant vehicles stand", "text": text, "pictures": maps, "small": True})
    return groups


def _folded_tables(worlds: dict[str, Any], summary: dict[str, Any]) -> dict[str, Rows]:
    """Make the long tables, which the page folds away: the wait on each day, and the charging at each station."""
    tables = {"Each day" if summary["cases"][0]["dates"] else "Each episode": days_table(summary)}
    tables |= in_time_tables(summary)
    for result in summary["results"]:
        if stations := result["stations"]:
            world = worlds.get(result["case"])
            names = world.station_names if world and world.station_names else range(len(stations["peak_kw"]))
            rows = zip(names, stations["energy_kwh"], stations["peak_kw"], strict=True)
            tables[f"Charging at each station: {label_of(result, summary)}"] = [
                ["station", "kWh per episode", "peak kW"],
                *([str(name), f"{kwh:,.2f}", f"{kw:,.2f}"] for name, kwh, kw in rows),
            ]
    return tables


def render_report(worlds: dict[str, Any], results: list[Result], summary: dict[str, Any], command: str | None) -> str:
    """Return the HTML page. ``worlds`` has the scenario of each case, or None where a loaded comparison lacks it."""
    world = next(iter(worlds.values()))
    rows = zip(summary["results"], results, strict=True)
    drawn = {label_of(row, summary): result for row, result in rows if result.run.seeds}
    title, tables, notes = comparison_tables(summary)
    return render_page(
        title=title,
        answer=summary["answer"],
        tables=tables[:1],
        notes=notes,
        groups=_picture_groups(worlds, drawn, summary) if drawn else [],
        more_tables=tables[1:],
        more_notes=[
            "“To customer” and “to station” are the mean planned times from a new order until the vehicle arrives. "
            "“Apart” is the mean distance between two vehicles. “Queue” is the mean number of waiting customers. In a "
            "reversal, a vacant vehicle is sent to another station and then back, with no customer in between.",
            "Episodes are played in batches, and the decision time is a batch's time divided by its episodes.",
        ],
        folded_tables=_folded_tables(worlds, summary),
        import_notes=summary["import_notes"],
        command=command,
        settings={"Settings": _settings(world, summary), "Versions": summary["versions"]},
        stations=world.station_names if world else None,
        credit=world.network.credit if world else None,
    )

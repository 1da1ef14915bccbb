"""The HTML report of a comparison."""

import dataclasses
from typing import Any

from mmdp_gym import Scenario
from mmdp_lab.results.result import Result
from mmdp_lab.showing import charts
from mmdp_lab.showing.page import picture, render_page
from mmdp_lab.showing.style import colour
from mmdp_lab.showing.tables import comparison_tables


def _settings(world: Scenario | None, summary: dict[str, Any]) -> dict[str, Any]:
    if world is None:
        return summary["scenario"]
    replay = world.replay
    capacity = world.station_capacity
    settings = summary["scenario"] | {
        "seeds": f"{summary['seed']} to {summary['seed'] + summary['episodes'] - 1}",
        "replayed days": replay and f"{len(replay.dates)}, from {replay.dates[0]} to {replay.dates[-1]}",
        "nodes": world.network.n_nodes,
        "window": world.n_slots,
        "decision_interval_s": world.decision_interval_s,
        "boarding_s": world.boarding_s,
        "patience_s": world.patience_s,
        "station places": None if capacity is None else capacity.sum(),
        **(dataclasses.asdict(world.battery) if world.battery else {}),
    }
    return {
        name: f"{value:.10g}" if isinstance(value, float) else value
        for name, value in settings.items()
        if value is not None
    }


def _groups(world: Any, drawn: list[Result]) -> list[dict[str, Any]]:
    """A comparison that was loaded has no traces, and episodes stored in format 1 have none by hour or by node."""
    legend = [(result.policy, colour(k)) for k, result in enumerate(drawn)]
    lines = [(charts.trade_off, "Wait against distance", "Means, with 95% intervals. Lower left is better.")]
    traced = all(result.run.traces for result in drawn)
    placed = all(sum(r.run.traces.get("hour_requests", [0])) == r["requests"].sum() > 0 for r in drawn)
    if placed:
        lines.append((charts.by_hour, "Wait by hour of the day", "By the hour of the request. Episodes start at 0."))
    if traced:
        lines.append((charts.waits, "How long customers wait", "The share of requests that waited no longer."))
        lines.append((charts.queue, "The queue over time", "Customers waiting, as a mean over episodes."))
    groups: list[dict[str, Any]] = [
        {"pictures": [picture(heading, text, draw, world, drawn) | {"legend": legend} for draw, heading, text in lines]}
    ]
    if placed:
        best = min(drawn, key=Result.mean)
        text = f"With {best.policy}. Places with few requests fade. Squares are stations."
        groups[0]["pictures"].append(picture("Where customers wait longest", text, charts.where_waits, world, best))
    if traced:
        text = "Darker is more time; each map has its own scale. Squares are stations."
        maps = [picture("", result.policy, charts.vacant, world, result) for result in drawn]
        groups.append({"heading": "Where vacant vehicles stand", "text": text, "pictures": maps, "small": True})
    return groups


def render_report(world: Scenario | None, results: list[Result], summary: dict[str, Any], command: str | None) -> str:
    drawn = [result for result in results if result.run.seeds]
    title, tables, notes = comparison_tables(summary)
    return render_page(
        title=title,
        answer=summary["answer"],
        tables=tables[:1],
        notes=notes,
        groups=_groups(world, drawn) if drawn else [],
        more_tables=tables[1:],
        more_notes=["“Apart” is the mean distance between two vehicles. Decision time is a batch's over its episodes."],
        command=command,
        settings={"Settings": _settings(world, summary), "Versions": summary["versions"]},
        stations=world and world.station_names,
        credit=world and world.network.credit,
    )

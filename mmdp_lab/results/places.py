"""This module says who is served badly, from the sums for each place that `mmdp_lab.running.places` collects."""

from typing import Any

from mmdp_gym import Scenario
from mmdp_lab.results.result import Result
from mmdp_lab.running.places import SHARE_IN_TIME


def share_text(share: float) -> str:
    """Format a share as a percentage. It is rounded down, so that a missed target never looks met."""
    return f"{int(1000 * share + 1e-9) / 10:.1f}%"


def station_label(world: Scenario, number: int) -> str:
    """Return a station's name, or else a name made of its number."""
    return (world.station_names[number] if world.station_names else "") or f"Station {number}"


def place_rows(world: Scenario, result: Result) -> list[dict[str, Any]]:
    """List each place's requests, mean wait and share in time. The last two are None for a place without requests."""
    sums = result.run.places
    return [
        {
            "station_id": number,
            "name": station_label(world, number),
            "requests": int(requests),
            "wait_time_s": sums["wait_s"][number] / requests if requests else None,
            SHARE_IN_TIME: sums["in_time"][number] / requests if requests else None,
        }
        for number, requests in enumerate(sums.get("requests", ()))
    ]


def worst_first(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the places that have requests, from the lowest share in time to the highest."""
    return sorted((row for row in rows if row["requests"]), key=lambda row: (row[SHARE_IN_TIME], -row["wait_time_s"]))

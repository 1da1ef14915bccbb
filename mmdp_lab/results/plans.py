"""This module writes a plan's figures as plain data, and its stations as CSV and GeoJSON."""

import json
from typing import Any

from mmdp_gym import Scenario
from mmdp_gym.data.geo import places
from mmdp_lab.results.result import Result, cancelled_share
from mmdp_lab.results.summary import csv_text, escape_formula

FORMAT_VERSION = 1
PLAN_FILES = ("plan.json", "report.html", "stations.csv", "stations.geojson")  # A plan adds these to its scenario.


def figures(result: Result) -> dict[str, Any]:
    """Return the figures that a plan shows of a result. Costs are among them only if the scenario has prices."""
    optional = [name for name in ("score_s", "cost", "cost_per_ride", "profit") if name in result.run.metrics]
    return {
        "wait_time_s": result.interval(),
        "wait_time_p95_s": result.mean("wait_time_p95_s"),
        "travel_distance_km": result.mean("travel_distance_km"),
        "cancelled_share": cancelled_share(result),
        "episodes": len(result.run.seeds),
    } | {name: result.mean(name) for name in optional}


def station_rows(before: Scenario, after: Scenario) -> list[dict[str, Any]]:
    """List the planned stations. Positions are in degrees or, where the map is no real place, in its own metres."""
    points = after.network.positions[after.stations]
    crs = after.network.crs
    capacity = after.station_capacity
    points = places.transform(points, crs, places.DEGREES).round(7) if crs else points.round(1)
    return [
        {"station_id": j, "name": after.station_names[j] if after.station_names else ""}
        | dict(zip(("lon", "lat") if crs else ("x_m", "y_m"), points[j].tolist(), strict=True))
        | ({} if capacity is None else {"capacity": int(capacity[j])})
        | ({} if after.station_plugs is None else {"plugs": int(after.station_plugs[j])})
        | {"node": node, "new": node not in before.stations}
        for j, node in enumerate(after.stations.tolist())
    ]


def stations_csv(rows: list[dict[str, Any]]) -> str:
    return csv_text([row | {"name": escape_formula(row["name"])} for row in rows])


def stations_geojson(rows: list[dict[str, Any]]) -> str:
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [row["lon"], row["lat"]]},
            "properties": {key: value for key, value in row.items() if key not in ("lon", "lat")},
        }
        for row in rows
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)

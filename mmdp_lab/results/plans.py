"""This module writes a plan's figures as plain data, and its stations as CSV and GeoJSON."""

import json
from typing import Any

from mmdp_gym import Scenario
from mmdp_gym.data.geo import places
from mmdp_lab.results.result import Result, cancelled_share
from mmdp_lab.results.summary import csv_text, escape_formula
from mmdp_lab.running.places import SHARE_IN_TIME

FORMAT_VERSION = 2  # Format 1 has no capacity, no share in time, no costs by item and no figures by place.
PLAN_FILES = ("plan.json", "report.html", "stations.csv", "stations.geojson")  # A plan adds these to its scenario.


def figures(result: Result) -> dict[str, Any]:
    """Return the figures that a plan shows of a result. Costs are among them only if the scenario has prices."""
    found = {
        "wait_time_s": result.interval(),
        "wait_time_p95_s": result.mean("wait_time_p95_s"),
        SHARE_IN_TIME: result.mean(SHARE_IN_TIME),
        "travel_distance_km": result.mean("travel_distance_km"),
        "cancelled_share": cancelled_share(result),
        "episodes": len(result.run.seeds),
        "score_s": result.mean("score_s"),
    }
    if "cost" in result.run.metrics:
        rides = result["picked_up"].sum()
        found |= {name: result.mean(name) for name in ("cost", "revenue", "profit")}
        found["cost_per_ride"] = result["cost"].sum() / rides if rides else None
    return found


def inventory(scenario: Scenario) -> dict[str, Any]:
    """Count what a scenario needs to be bought or built. What it does not have or does not limit is None."""
    return {
        "n_vehicles": scenario.n_vehicles,
        "battery_kwh": scenario.battery.capacity_kwh if scenario.battery else None,
        "n_stations": scenario.n_stations,
        "n_places": None if scenario.station_capacity is None else int(scenario.station_capacity.sum()),
        "n_plugs": None if scenario.station_plugs is None else int(scenario.station_plugs.sum()),
    }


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

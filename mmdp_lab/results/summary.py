"""A comparison as plain data: its JSON and its CSV."""

import csv
import io
import platform
from importlib.metadata import version
from typing import Any

from mmdp_gym import Scenario
from mmdp_lab.results.answer import answer
from mmdp_lab.results.result import Result

FORMAT_VERSION = 2  # in 1, a mean wait was that of the episodes' means, and never null
_LIBRARIES = ("mmdp-gym", "gymnasium", "numpy", "scipy", "numba", "dimod", "dwave-samplers")


def summarise(world: Scenario, seeds: list[int], results: list[Result], notes: list[str]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "scenario": {
            "name": world.name,
            "n_vehicles": world.n_vehicles,
            "n_stations": world.n_stations,
            "horizon_s": world.horizon_s,
            "request_interval_s": None if world.replay else 1 / world.demand.mean_rate,
            "fingerprint": world.fingerprint,
        },
        "seed": seeds[0],
        "episodes": len(seeds),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        "answer": answer(results),
        "notes": notes,
        "results": [result.to_dict(results[0]) for result in results],
    }


def as_csv(summary: dict[str, Any]) -> str:
    """One row for each policy."""
    rows = []
    for result in summary["results"]:
        row = {"policy": inert(result["policy"]), "episodes": len(result["episodes"]["seed"])}
        row["requests"] = result["requests"]
        row |= {f"{name}_{kind}": value for name, pair in result["metrics"].items() for kind, value in pair.items()}
        row |= {f"wait_vs_first_s_{kind}": value for kind, value in (result["wait_vs_first_s"] or {}).items()}
        row |= {"decision_time_ms": result["decision_time_ms"], **result["solver"]}
        row |= {"devices": inert(", ".join(result["devices"]))} if result["devices"] else {}
        rows.append(row | {"error": inert(result["error"] or ""), "format_version": FORMAT_VERSION})
    text = io.StringIO()
    fullest_first = sorted(rows, key=len, reverse=True)
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in fullest_first for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def inert(text: str) -> str:
    """Keep a spreadsheet from running the text as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

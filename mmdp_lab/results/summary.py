"""A summary is a comparison as plain data. It is saved as JSON or CSV, and the tables and the report show it."""

import csv
import io
import platform
from importlib.metadata import version
from typing import Any

from mmdp_gym import Scenario
from mmdp_lab.results.answer import answer_of_cases
from mmdp_lab.results.cases import change, dates_of, share_customers
from mmdp_lab.results.places import place_rows
from mmdp_lab.results.result import Result

# Format 2 has no cases and no score. In format 1, a mean wait was that of the episodes' means, and never null.
FORMAT_VERSION = 3
_LIBRARIES = ("mmdp-gym", "gymnasium", "numpy", "scipy", "numba", "dimod", "dwave-samplers")


def _about(world: Scenario) -> dict[str, Any]:
    return {
        "name": world.name,
        "n_vehicles": world.n_vehicles,
        "n_stations": world.n_stations,
        "horizon_s": world.horizon_s,
        "request_interval_s": None if world.replay else 1 / world.demand.mean_rate,
        "fingerprint": world.fingerprint,
    }


def figures_of(results: list[Result], cases: list[dict[str, Any]], metric: str) -> dict[str, Any]:
    """Work out the parts of a summary that follow from the episodes, ranked by ``metric``."""
    paired = {case["case"]: case["paired"] for case in cases}
    rows = []
    for result in results:
        row = result.to_dict(next(other for other in results if other.case == result.case))
        base = next(other for other in results if other.policy == result.policy)
        gaps = {}
        if base is not result and base.run.seeds and result.run.seeds:
            gaps = {
                name: change(result, base, name, paired[result.case]) for name in ("wait_time_s", "score_s", metric)
            }
        rows.append(row | {"vs_first_case": gaps})
    return {"ranked_by": metric, "answer": answer_of_cases(results, paired, metric), "cases": cases, "results": rows}


def summarise(
    worlds: dict[str, Scenario],
    seeds: list[int],
    results: list[Result],
    metric: str,
    notes: list[str],
    within_s: float | None,
) -> dict[str, Any]:
    """Make a comparison's summary. ``worlds`` has each case's scenario, and a single case has the empty label."""
    first = next(iter(worlds.values()))
    cases = [
        {"case": case, "paired": share_customers(first, world), **_about(world)}
        | {"dates": dates_of(world, max((r.run.seeds for r in results if r.case == case), key=len))}
        for case, world in worlds.items()
    ]
    imported = (note for world in worlds.values() if world.provenance for note in world.provenance.notes)
    figures = figures_of(results, cases, metric)
    if within_s is not None:
        figures["within_s"] = within_s
        for row, result in zip(figures["results"], results, strict=True):
            row["by_place"] = place_rows(worlds[result.case], result)
    return {
        "format_version": FORMAT_VERSION,
        "scenario": _about(first),
        "seed": seeds[0],
        "episodes": len(seeds),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        "notes": notes,
        "import_notes": list(dict.fromkeys(imported)),
        **figures,
    }


def as_csv(summary: dict[str, Any]) -> str:
    """Write a summary as CSV, with one row for each policy in each case."""
    rows = []
    for result in summary["results"]:
        row = {"policy": escape_formula(result["policy"]), "episodes": len(result["episodes"]["seed"])}
        if result["case"]:
            row["case"] = escape_formula(result["case"])
        row |= {"requests": result["requests"], "cancelled_share": result["cancelled_share"]}
        row |= {f"{name}_{kind}": value for name, pair in result["metrics"].items() for kind, value in pair.items()}
        row |= {f"wait_vs_first_s_{kind}": value for kind, value in (result["wait_vs_first_s"] or {}).items()}
        for name, gap in result["vs_first_case"].items():
            row |= {f"{name}_vs_first_case_{kind}": value for kind, value in gap.items()}
        if "within_s" in summary:
            row["within_s"] = summary["within_s"]
        row |= {"decision_time_ms": result["decision_time_ms"], **result["solver"]}
        if result["devices"]:
            row["devices"] = escape_formula(", ".join(result["devices"]))
        rows.append(row | {"error": escape_formula(result["error"] or ""), "format_version": FORMAT_VERSION})
    return csv_text(rows)


def csv_text(rows: list[dict[str, Any]]) -> str:
    """Write rows as CSV. The columns are in the order of the fullest row, and a missing value is an empty cell."""
    text = io.StringIO()
    fullest_first = sorted(rows, key=len, reverse=True)
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in fullest_first for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def escape_formula(text: str) -> str:
    """Keep a spreadsheet from running the text as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

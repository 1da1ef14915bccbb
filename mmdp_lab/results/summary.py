"""A comparison as plain data: its JSON and its CSV."""

import csv
import io
import platform
from importlib.metadata import version
from typing import Any

from mmdp_gym import Scenario
from mmdp_lab.results.answer import answer_of_cases
from mmdp_lab.results.cases import change, dates_of, share_customers
from mmdp_lab.results.result import Result

# 2 has no cases and no score. In 1, a mean wait was that of the episodes' means, and never null.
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
    """The parts of a summary that follow from the episodes."""
    paired = {case["case"]: case["paired"] for case in cases}
    rows = []
    for result in results:
        row = result.to_dict(next(other for other in results if other.case == result.case))
        base = next(other for other in results if other.policy == result.policy)
        differs = base is not result and base.run.seeds and result.run.seeds
        names = dict.fromkeys(["wait_time_s", "score_s", metric]) if differs else ()
        rows.append(row | {"vs_first_case": {name: change(result, base, name, paired[result.case]) for name in names}})
    return {"ranked_by": metric, "answer": answer_of_cases(results, paired, metric), "cases": cases, "results": rows}


def summarise(
    worlds: dict[str, Scenario], seeds: list[int], results: list[Result], metric: str, notes: list[str]
) -> dict[str, Any]:
    """``worlds`` has each case's scenario. A single one has no label."""
    first = next(iter(worlds.values()))
    cases = [
        {"case": case, "paired": share_customers(first, world), **_about(world)}
        | {"dates": dates_of(world, max((r.run.seeds for r in results if r.case == case), key=len))}
        for case, world in worlds.items()
    ]
    imported = (note for world in worlds.values() if world.provenance for note in world.provenance.notes)
    return {
        "format_version": FORMAT_VERSION,
        "scenario": _about(first),
        "seed": seeds[0],
        "episodes": len(seeds),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        "notes": notes,
        "import_notes": list(dict.fromkeys(imported)),
        **figures_of(results, cases, metric),
    }


def as_csv(summary: dict[str, Any]) -> str:
    """One row for each policy."""
    rows = []
    for result in summary["results"]:
        row = {"policy": inert(result["policy"]), "episodes": len(result["episodes"]["seed"])}
        row |= {"case": inert(result["case"])} if result["case"] else {}
        row |= {"requests": result["requests"], "cancelled_share": result["cancelled_share"]}
        row |= {f"{name}_{kind}": value for name, pair in result["metrics"].items() for kind, value in pair.items()}
        row |= {f"wait_vs_first_s_{kind}": value for kind, value in (result["wait_vs_first_s"] or {}).items()}
        for name, gap in result["vs_first_case"].items():
            row |= {f"{name}_vs_first_case_{kind}": value for kind, value in gap.items()}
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

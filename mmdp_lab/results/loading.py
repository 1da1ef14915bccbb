"""This module reads a comparison's JSON back, in any format that a release has written."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym import InputError
from mmdp_gym.files import PathLike
from mmdp_gym.score import scores_s
from mmdp_gym.text import unicode_encoding
from mmdp_lab.results.result import TOTALS, Result
from mmdp_lab.results.summary import FORMAT_VERSION, figures_of
from mmdp_lab.running.episodes import Run
from mmdp_lab.running.places import SHARE_IN_TIME
from mmdp_lab.running.reversals import REVERSALS
from mmdp_policies.dispatchers.solving import ON_DEVICE

_FORMAT_1_NOTE = (
    "This was saved in format 1. Its means now count each request once, so they may differ from the file's. "
    "Its p95 is a mean over episodes."
)


def _scenario(saved: dict[str, Any]) -> dict[str, Any]:
    """Convert the fields of a scenario's description to their types, which raises an error if one is damaged."""
    kinds: dict[str, Any] = {"name": str, "n_vehicles": int, "n_stations": int, "horizon_s": float, "fingerprint": str}
    return saved | {key: kind(saved[key]) for key, kind in kinds.items()}


def _place(saved: dict[str, Any]) -> dict[str, Any]:
    """Convert the fields of a place's row to their types, which raises an error if one is damaged."""
    row = {"station_id": int(saved["station_id"]), "name": str(saved["name"]), "requests": int(saved["requests"])}
    return row | {key: float(saved[key]) if row["requests"] else None for key in ("wait_time_s", SHARE_IN_TIME)}


def _result(saved: dict[str, Any], has_pooled_p95: bool, n_vehicles: int) -> Result:
    """Undo `Result.to_dict`. The tally gets counts that make the saved means come out again.

    ``has_pooled_p95`` says whether the saved 95th percentile is that of all requests.
    """
    metrics = dict(saved["episodes"])
    seeds = list(map(int, metrics.pop("seed")))
    if any(len(values) != len(seeds) for values in metrics.values()):
        raise ValueError
    tally = dict(saved["solver"]) | {ON_DEVICE + name: 1 for name in saved.get("devices", ())}
    if saved["solver"].keys() - set(TOTALS):
        tally["solved"] = 1
    if saved["decision_time_ms"] is not None:
        tally |= {"decisions": 1000, "decision_s": saved["decision_time_ms"]}
    run = Run(tally=tally)
    if seeds:
        run = Run.from_dict({"seeds": seeds, "metrics": metrics, "tally": tally})
        run.metrics.setdefault("score_s", scores_s(run.metrics, n_vehicles))
        run.metrics.setdefault(REVERSALS, [np.nan] * len(seeds))
    for name, values in saved.get("stations", {}).items():
        run.stations[name] = [value * (1 if name == "peak_kw" else len(seeds)) for value in values]
    p95_s = saved["metrics"]["wait_time_p95_s"]["mean"] if has_pooled_p95 and seeds else None
    return Result(str(saved["policy"]), run, saved["error"], p95_s, str(saved.get("case", "")))


def _upgraded(saved: dict[str, Any]) -> tuple[dict[str, Any], list[Result]]:
    """Rebuild the results of a saved summary, and work out the summary again in the current format."""
    is_format_1 = saved["format_version"] == 1
    about = _scenario(saved["scenario"])
    results = [_result(result, not is_format_1, about["n_vehicles"]) for result in saved["results"]]
    cases = [_scenario(case) for case in saved.get("cases", [about | {"case": "", "paired": True, "dates": []}])]
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "scenario": about, "versions": dict(saved["versions"])}
    summary |= {"seed": int(saved["seed"]), "episodes": int(saved["episodes"])}
    summary["notes"] = saved["notes"] + ([_FORMAT_1_NOTE] if is_format_1 else [])
    summary["import_notes"] = list(saved.get("import_notes", ()))
    summary |= figures_of(results, cases, saved.get("ranked_by", "wait_time_s"))
    if "within_s" in saved:
        summary["within_s"] = float(saved["within_s"])
        for row, own in zip(summary["results"], saved["results"], strict=True):
            row["by_place"] = list(map(_place, own["by_place"]))
    return summary, results


def read_summary(path: PathLike) -> tuple[dict[str, Any], list[Result]]:
    """Read a comparison's JSON, and return its summary in the current format and its results."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Give what mmdp compare --json printed.")
    raw = Path(path).read_bytes()
    try:
        saved = json.loads(raw.decode(unicode_encoding(raw) or "cp1252"))
        if 1 <= (version := saved["format_version"]) <= FORMAT_VERSION:
            return _upgraded(saved)
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, StopIteration):
        raise InputError(f"{path} is damaged, or is not what mmdp compare --json printed. Save it again.") from None
    raise InputError(f"{path} has format_version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade it.")

"""Reading a comparison's JSON back."""

import json
from pathlib import Path
from typing import Any

from mmdp_gym import InputError
from mmdp_gym.files import PathLike
from mmdp_gym.score import scores_s
from mmdp_gym.text import unicode_encoding
from mmdp_lab.results.result import TOTALS, Result
from mmdp_lab.results.summary import FORMAT_VERSION, figures_of
from mmdp_lab.running.episodes import Run
from mmdp_policies.dispatchers.solving import ON_DEVICE

_MIGRATED = (
    "This was saved in format 1. Its means now count each request once, so they may differ from the file's. "
    "Its p95 is a mean over episodes."
)


def _scenario(saved: dict[str, Any]) -> dict[str, Any]:
    kinds: dict[str, Any] = {"name": str, "n_vehicles": int, "n_stations": int, "horizon_s": float, "fingerprint": str}
    return saved | {key: kind(saved[key]) for key, kind in kinds.items()}


def _result(saved: dict[str, Any], pooled: bool, n_vehicles: int) -> Result:
    metrics = dict(saved["episodes"])
    seeds = list(map(int, metrics.pop("seed")))
    if any(len(values) != len(seeds) for values in metrics.values()):
        raise ValueError
    tally = dict(saved["solver"]) | {ON_DEVICE + name: 1 for name in saved.get("devices", ())}
    tally |= {"solved": 1} if saved["solver"].keys() - set(TOTALS) else {}
    if saved["decision_time_ms"] is not None:
        tally |= {"decisions": 1000, "decision_s": saved["decision_time_ms"]}
    run = Run.from_dict({"seeds": seeds, "metrics": metrics, "tally": tally}) if seeds else Run(tally=tally)
    if seeds:
        run.metrics.setdefault("score_s", scores_s(run.metrics, n_vehicles))
    for name, values in saved.get("stations", {}).items():
        run.stations[name] = [value * (1 if name == "peak_kw" else len(seeds)) for value in values]
    p95_s = saved["metrics"]["wait_time_p95_s"]["mean"] if pooled and seeds else None
    return Result(str(saved["policy"]), run, saved["error"], p95_s, str(saved.get("case", "")))


def read_summary(path: PathLike) -> tuple[dict[str, Any], list[Result]]:
    """The summary in today's format, and its results."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Give what mmdp compare --json printed.")
    raw = Path(path).read_bytes()
    try:
        saved = json.loads(raw.decode(unicode_encoding(raw) or "cp1252"))
        version = saved["format_version"]
        if 1 <= version <= FORMAT_VERSION:
            about = _scenario(saved["scenario"])
            results = [_result(result, version > 1, about["n_vehicles"]) for result in saved["results"]]
            cases = [
                _scenario(case) for case in saved.get("cases", [about | {"case": "", "paired": True, "dates": []}])
            ]
            summary: dict[str, Any] = {"scenario": about, "versions": dict(saved["versions"])}
            summary |= {"seed": int(saved["seed"]), "episodes": int(saved["episodes"])}
            summary["notes"] = saved["notes"] + [_MIGRATED] * (version == 1)
            summary["import_notes"] = list(saved.get("import_notes", ()))
            summary |= figures_of(results, cases, saved.get("ranked_by", "wait_time_s"))
            return {"format_version": FORMAT_VERSION} | summary, results
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, StopIteration):
        raise InputError(f"{path} is damaged, or is not what mmdp compare --json printed. Save it again.") from None
    raise InputError(f"{path} has format_version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade it.")

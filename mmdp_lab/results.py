"""The results of a comparison, and their statistics."""

import csv
import io
import platform
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from mmdp_gym import Scenario
from mmdp_gym.files import PathLike, write_text
from mmdp_lab.episodes import Run
from mmdp_lab.tables import as_text, comparison_tables

FORMAT_VERSION = 1
_LIBRARIES = ("mmdp-gym", "gymnasium", "numpy", "scipy", "numba", "dimod", "dwave-samplers")
_TOTALS = ("qpu_access_s",)  # the solver's other figures are means over its problems


def interval(values: Any) -> dict[str, Any]:
    """The mean and its 95% interval by Student's t. One value has no interval."""
    n, mean = len(values), float(np.mean(values))
    if n < 2:
        return {"mean": mean, "low": None, "high": None}
    half = float(stdtrit(n - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(n))
    return {"mean": mean, "low": mean - half, "high": mean + half}


@dataclass(frozen=True, repr=False)
class Result:
    """One policy's episodes. ``result["wait_time_s"]`` holds one value for each."""

    policy: str
    run: Run
    error: str | None = None

    def __getitem__(self, metric: str) -> NDArray[np.float64]:
        return np.array(self.run.metrics[metric])

    def to_dict(self, first: "Result") -> dict[str, Any]:
        tally, paired = dict(self.run.tally), min(len(self.run.seeds), len(first.run.seeds))
        decisions, decision_s, solved = (tally.pop(name, 0) for name in ("decisions", "decision_s", "solved"))
        gaps: Any = self["wait_time_s"][:paired] - first["wait_time_s"][:paired] if paired and first is not self else []
        return {
            "policy": self.policy,
            "metrics": {
                name: {"mean": float(np.mean(values)), "std": float(np.std(values, ddof=len(values) > 1))}
                for name, values in self.run.metrics.items()
            },
            "wait_vs_first_s": interval(gaps) if len(gaps) else None,
            "decision_time_ms": 1000 * decision_s / decisions if decisions else None,
            "solver": {name: total / (1 if name in _TOTALS else solved) for name, total in tally.items() if solved},
            "episodes": {"seed": self.run.seeds, **self.run.metrics},
            "error": self.error,
        }


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` gives. ``print`` it for the tables, or index it by a policy's label."""

    scenario: Scenario
    seeds: list[int]
    results: list[Result]
    notes: list[str]

    def __getitem__(self, policy: str) -> Result:
        return {result.policy: result for result in self.results}[policy]

    def __repr__(self) -> str:
        return as_text(*comparison_tables(self.to_dict()))

    def to_dict(self) -> dict[str, Any]:
        """What ``mmdp compare --json`` prints. ``std`` is over episodes."""
        world = self.scenario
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
            "seed": self.seeds[0],
            "episodes": len(self.seeds),
            "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
            "notes": self.notes,
            "results": [result.to_dict(self.results[0]) for result in self.results],
        }

    def save_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """One row for each policy."""
        rows = []
        for result in self.to_dict()["results"]:
            row = {"policy": _inert(result["policy"]), "episodes": len(result["episodes"]["seed"])}
            row |= {f"{name}_{kind}": value for name, pair in result["metrics"].items() for kind, value in pair.items()}
            row |= {f"wait_vs_first_s_{kind}": value for kind, value in (result["wait_vs_first_s"] or {}).items()}
            row |= {"decision_time_ms": result["decision_time_ms"], **result["solver"]}
            rows.append(row | {"error": _inert(result["error"] or ""), "format_version": FORMAT_VERSION})
        text = io.StringIO()
        writer = csv.DictWriter(
            text, list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
        )
        writer.writeheader()
        writer.writerows(rows)
        write_text(path, text.getvalue(), overwrite)

    def save_report(self, path: PathLike, *, command: str | None = None, overwrite: bool = False) -> None:
        """One self-contained HTML page. ``command`` is shown as the way to repeat the run."""
        from mmdp_lab.report import render_report  # loads matplotlib

        write_text(path, render_report(self, command), overwrite)


def _inert(text: str) -> str:
    """Keep a spreadsheet from running the text as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

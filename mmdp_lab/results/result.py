"""One policy's episodes, and their figures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError
from mmdp_lab.results.statistics import centred, interval, mean_and_std, paired_difference, percentile
from mmdp_lab.running.episodes import Run
from mmdp_policies.dispatchers.solving import ON_DEVICE

_BY_REQUEST = ("wait_time_s", "wait_time_p95_s", "customer_dispatch_time_s", "station_dispatch_time_s", "score_s")
_BY_RIDE = ("ride_time_s", "cost_per_ride")
_P95 = "wait_time_p95_s"
TOTALS = ("qpu_access_s", "charged_s", "jobs", "stored_jobs")  # the solver's other figures are means over its problems


@dataclass(frozen=True, repr=False)
class Result:
    """One policy's episodes. ``result["wait_time_s"]`` holds one value for each, which is NaN without a request.

    `mean`, `interval` and `minus` count each request once, however the requests fall on the episodes.
    """

    policy: str
    run: Run
    error: str | None = None
    _p95_s: float | None = None  # of all requests, where a saved comparison no longer has their single waits
    case: str = ""  # the scenario or the what-if, in a comparison of several

    def __getitem__(self, metric: str) -> NDArray[np.float64]:
        return np.array(self.run.metrics[metric])

    def _weights(self, metric: str) -> Any:
        return self["requests"] if metric in _BY_REQUEST else self["picked_up"] if metric in _BY_RIDE else None

    def _figures(self, metric: str) -> dict[str, Any]:
        figures = mean_and_std(self[metric], self._weights(metric))
        if metric == _P95 and figures["mean"] is not None and self.run.has_all_waits:
            figures["mean"] = percentile(self.run.waits_s, self.run.wait_counts, 0.95)
        elif metric == _P95 and self._p95_s is not None:
            figures["mean"] = self._p95_s
        return figures

    def mean(self, metric: str = "wait_time_s") -> float:
        """Over all episodes; NaN if nothing was measured. For the 95th percentile it is that of all requests."""
        mean = self._figures(metric)["mean"]
        return np.nan if mean is None else mean

    def interval(self, metric: str = "wait_time_s") -> dict[str, Any]:
        """``mean``, and the ``low`` and ``high`` end of its 95% interval.

        The 95th percentile's is as wide as that of the episodes' own percentiles.
        """
        found = interval(self[metric], self._weights(metric))
        if metric == _P95 and found["mean"] is not None:
            found = centred(found, self.mean(metric))
        if found["low"] is not None and metric != "profit":
            found["low"] = max(found["low"], 0.0)
        return found

    def minus(self, other: "Result", metric: str = "wait_time_s") -> dict[str, Any]:
        """`interval` of the paired difference, over the seeds that both have."""
        seeds, ours, theirs = np.intersect1d(self.run.seeds, other.run.seeds, return_indices=True)
        if self.run.seeds and other.run.seeds and not len(seeds):
            raise InputError(f"{self.policy} and {other.policy} share no seed, so nothing pairs. Run both on the same.")
        sides = (self, ours), (other, theirs)
        values: Any = [result[metric][rows] for result, rows in sides]
        weights: Any = [None if (w := result._weights(metric)) is None else w[rows] for result, rows in sides]
        found = paired_difference(values, weights)
        if metric == _P95 and found["mean"] is not None and len(self.run.seeds) == len(seeds) == len(other.run.seeds):
            return centred(found, self.mean(metric) - other.mean(metric))
        return found

    def to_dict(self, first: "Result") -> dict[str, Any]:
        tally = dict(self.run.tally)
        paired = first is not self and self.run.seeds and first.run.seeds and first.case == self.case
        decisions, decision_s, solved = (tally.pop(name, 0) for name in ("decisions", "decision_s", "solved"))
        devices = [
            name.removeprefix(ON_DEVICE) for name in list(tally) if name.startswith(ON_DEVICE) and tally.pop(name)
        ]
        gap, score_gap = (self.minus(first, name) if paired else {"mean": None} for name in ("wait_time_s", "score_s"))
        n_episodes = len(self.run.seeds)
        return {
            "policy": self.policy,
            "case": self.case,
            "requests": int(sum(self.run.metrics.get("requests", ()))),
            "metrics": {name: self._figures(name) for name in self.run.metrics},
            "wait_vs_first_s": None if gap["mean"] is None else gap,
            "score_vs_first_s": None if score_gap["mean"] is None else score_gap,
            "cancelled_share": lost_share(self),
            "stations": {
                name: [value / (1 if name == "peak_kw" else n_episodes) for value in values]
                for name, values in self.run.stations.items()
            },
            "decision_time_ms": 1000 * decision_s / decisions if decisions else None,
            "solver": {
                name: total / (1 if name in TOTALS else solved)
                for name, total in tally.items()
                if solved or name in TOTALS
            },
            "devices": devices,
            "episodes": {"seed": self.run.seeds, **self.run.to_dict()["metrics"]},
            "error": self.error,
        }


def lost_share(result: Result) -> float:
    """Of the requests, those whose customers gave up."""
    return sum(result.run.metrics.get("cancelled", ())) / max(sum(result.run.metrics.get("requests", ())), 1)

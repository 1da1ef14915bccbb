"""A `Result` holds one policy's episodes, and works out their means and intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError
from mmdp_lab.results.statistics import centred, interval, mean_and_std, paired_difference, percentile
from mmdp_lab.running.episodes import Run
from mmdp_lab.running.places import SHARE_IN_TIME
from mmdp_lab.running.reversals import REVERSALS
from mmdp_policies.dispatchers.solving import ON_DEVICE

_BY_REQUEST = ("wait_time_s", "wait_time_p95_s", "customer_dispatch_time_s", "station_dispatch_time_s", "score_s")
_BY_RIDE = ("ride_time_s", "cost_per_ride")
_P95 = "wait_time_p95_s"
TOTALS = ("qpu_access_s", "charged_s", "jobs", "stored_jobs")  # A solver's other figures are means over its problems.


@dataclass(frozen=True, repr=False)
class Result:
    """A result holds one policy's episodes. ``result["wait_time_s"]`` has a value per episode, NaN without a request.

    `mean`, `interval` and `minus` count each request once, however the requests fall on the episodes.

    Attributes
    ----------
    policy
        The policy's label.
    run
        The episodes. After an ``error``, these are the episodes before it.
    error
        Why the policy failed, or None.
    case
        The label of the scenario or the what-if, in a comparison of several.
    _p95_s
        The 95th percentile of all waits, for a loaded comparison, which lacks the single waits.
    """

    policy: str
    run: Run
    error: str | None = None
    _p95_s: float | None = None
    case: str = ""

    def __getitem__(self, metric: str) -> NDArray[np.float64]:
        return np.array(self.run.metrics[metric])

    def _weights(self, metric: str) -> NDArray[np.float64] | None:
        """Return how much each episode counts in a metric's mean, or None if all count alike."""
        if metric in (*_BY_REQUEST, REVERSALS, SHARE_IN_TIME):
            return self["requests"]
        return self["picked_up"] if metric in _BY_RIDE else None

    def _figures(self, metric: str) -> dict[str, Any]:
        """Return a metric's ``mean`` and ``std``. The 95th percentile is that of all requests, where it is known."""
        figures = mean_and_std(self[metric], self._weights(metric))
        if metric == _P95 and figures["mean"] is not None and self.run.has_all_waits:
            figures["mean"] = percentile(self.run.waits_s, self.run.wait_counts, 0.95)
        elif metric == _P95 and self._p95_s is not None:
            figures["mean"] = self._p95_s
        return figures

    def mean(self, metric: str = "wait_time_s") -> float:
        """Return a metric's mean over all episodes, or NaN if nothing was measured.

        For ``wait_time_p95_s``, this is the 95th percentile of all requests.
        """
        mean = self._figures(metric)["mean"]
        return np.nan if mean is None else mean

    def interval(self, metric: str = "wait_time_s") -> dict[str, Any]:
        """Return a metric's ``mean``, and the ``low`` and ``high`` ends of its 95% interval.

        The interval of the 95th percentile is as wide as that of the episodes' own percentiles.
        """
        found = interval(self[metric], self._weights(metric))
        if metric == _P95 and found["mean"] is not None:
            found = centred(found, self.mean(metric))
        if found["low"] is not None and metric != "profit":
            found["low"] = max(found["low"], 0.0)
        if found["high"] is not None and metric == SHARE_IN_TIME:
            found["high"] = min(found["high"], 1.0)
        return found

    def minus(self, other: "Result", metric: str = "wait_time_s") -> dict[str, Any]:
        """Return the `interval` of this result minus another, paired over the seeds that both have."""
        seeds, ours, theirs = np.intersect1d(self.run.seeds, other.run.seeds, return_indices=True)
        if self.run.seeds and other.run.seeds and not len(seeds):
            raise InputError(f"{self.policy} and {other.policy} share no seed, so nothing pairs. Run both on the same.")
        sides = (self, ours), (other, theirs)
        values = [result[metric][rows] for result, rows in sides]
        weights = [None if (w := result._weights(metric)) is None else w[rows] for result, rows in sides]
        found = paired_difference(values, weights)
        if metric == _P95 and found["mean"] is not None and len(self.run.seeds) == len(seeds) == len(other.run.seeds):
            return centred(found, self.mean(metric) - other.mean(metric))
        return found

    def to_dict(self, first: "Result") -> dict[str, Any]:
        """Return this result's entry in a comparison's JSON, with its differences from the ``first`` policy."""
        tally = dict(self.run.tally)
        paired = first is not self and self.run.seeds and first.run.seeds and first.case == self.case
        decisions, decision_s, solved = (tally.pop(name, 0) for name in ("decisions", "decision_s", "solved"))
        by_device = {name: tally.pop(name) for name in list(tally) if name.startswith(ON_DEVICE)}
        gap, score_gap = (self.minus(first, name) if paired else {"mean": None} for name in ("wait_time_s", "score_s"))
        n_episodes = len(self.run.seeds)
        return {
            "policy": self.policy,
            "case": self.case,
            "requests": int(sum(self.run.metrics.get("requests", ()))),
            "metrics": {name: self._figures(name) for name in self.run.metrics},
            "wait_vs_first_s": None if gap["mean"] is None else gap,
            "score_vs_first_s": None if score_gap["mean"] is None else score_gap,
            "cancelled_share": cancelled_share(self),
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
            "devices": [name.removeprefix(ON_DEVICE) for name, count in by_device.items() if count],
            "episodes": {"seed": self.run.seeds, **self.run.to_dict()["metrics"]},
            "error": self.error,
        }


def cancelled_share(result: Result) -> float:
    """Return the share of the requests whose customers gave up."""
    return sum(result.run.metrics.get("cancelled", ())) / max(sum(result.run.metrics.get("requests", ())), 1)

"""One policy's episodes, and their figures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_lab.results.statistics import interval, mean_and_std, percentile
from mmdp_lab.running.episodes import Run
from mmdp_policies.dispatchers.solving import ON_DEVICE

_BY_REQUEST = ("wait_time_s", "wait_time_p95_s", "customer_dispatch_time_s", "station_dispatch_time_s")
TOTALS = ("qpu_access_s", "jobs", "stored_jobs")  # the solver's other figures are means over its problems


@dataclass(frozen=True, repr=False)
class Result:
    """One policy's episodes. ``result["wait_time_s"]`` holds one value for each, which is NaN without a request.

    `mean`, `interval` and `minus` count each request once, however the requests fall on the episodes.
    """

    policy: str
    run: Run
    error: str | None = None
    _p95_s: float | None = None  # of all requests, where a saved comparison no longer has their single waits

    def __getitem__(self, metric: str) -> NDArray[np.float64]:
        return np.array(self.run.metrics[metric])

    def _weights(self, metric: str) -> Any:
        return self["requests"] if metric in _BY_REQUEST else None

    def _figures(self, metric: str) -> dict[str, Any]:
        figures = mean_and_std(self[metric], self._weights(metric))
        if metric == "wait_time_p95_s" and figures["mean"] is not None and self.run.has_all_waits:
            figures["mean"] = percentile(self.run.waits_s, self.run.wait_counts, 0.95)
        elif metric == "wait_time_p95_s" and self._p95_s is not None:
            figures["mean"] = self._p95_s
        return figures

    def mean(self, metric: str = "wait_time_s") -> float:
        """Over all episodes; NaN if nothing was measured. For the 95th percentile it is that of all requests."""
        mean = self._figures(metric)["mean"]
        return np.nan if mean is None else mean

    def interval(self, metric: str = "wait_time_s") -> dict[str, Any]:
        """``mean``, and the ``low`` and ``high`` end of its 95% interval."""
        return interval(self[metric], self._weights(metric))

    def minus(self, other: "Result", metric: str = "wait_time_s") -> dict[str, Any]:
        """`interval` of the paired difference, over the episodes that both have."""
        n = min(len(self.run.seeds), len(other.run.seeds))
        weights = self._weights(metric)
        return interval(self[metric][:n] - other[metric][:n], None if weights is None else weights[:n])

    def to_dict(self, first: "Result") -> dict[str, Any]:
        tally = dict(self.run.tally)
        paired = first is not self and self.run.seeds and first.run.seeds
        decisions, decision_s, solved = (tally.pop(name, 0) for name in ("decisions", "decision_s", "solved"))
        devices = [
            name.removeprefix(ON_DEVICE) for name in list(tally) if name.startswith(ON_DEVICE) and tally.pop(name)
        ]
        gap = self.minus(first) if paired else {"mean": None}
        return {
            "policy": self.policy,
            "requests": int(sum(self.run.metrics.get("requests", ()))),
            "metrics": {name: self._figures(name) for name in self.run.metrics},
            "wait_vs_first_s": None if gap["mean"] is None else gap,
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

"""A target is what a plan promises its customers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_lab.results.result import Result, cancelled_share
from mmdp_lab.results.statistics import percentile

MAX_CANCELLED = 0.05  # the default share of the customers that may give up
MEAN_WAIT = "wait_time_s"
P95_WAIT = "wait_time_p95_s"


class Target(NamedTuple):
    """A target says how well a fleet must serve its customers.

    The *strain* of a result is its figure divided by what the target allows, so the target is met up to a strain of 1.
    For a share in time, that figure is the share that is late.

    Attributes
    ----------
    wait_s
        The time in the target, in seconds.
    metric
        `MEAN_WAIT` or `P95_WAIT` if that must be at most ``wait_s``, or `SHARE_IN_TIME` for a share within ``wait_s``.
    max_cancelled
        The share of the customers that may give up. Without this limit, losing customers would shorten the wait.
    share
        The least share in time, if that is the metric.
    """

    wait_s: float
    metric: str
    max_cancelled: float = MAX_CANCELLED
    share: float | None = None

    def __str__(self) -> str:
        if self.share:
            return f"{100 * self.share:g}% of the customers picked up within {self.wait_s:g} s"
        if self.metric == P95_WAIT:
            return f"a wait of at most {self.wait_s:g} s for 95% of the customers"
        return f"a {self.name} of at most {self.wait_s:g} s"

    @property
    def name(self) -> str:
        """This is the name of the metric."""
        names = {MEAN_WAIT: "mean wait", P95_WAIT: "95th percentile of the wait"}
        return names.get(self.metric, f"share picked up within {self.wait_s:g} s")

    @property
    def quantile(self) -> float | None:
        """This is the quantile of the waits that must be at most ``wait_s``, or None if their mean must."""
        return 0.95 if self.metric == P95_WAIT else self.share

    def wait_of(self, result: Result) -> float:
        """Return the mean or the quantile of a result's waits that the target limits."""
        return (
            percentile(result.run.waits_s, result.run.wait_counts, self.share)
            if self.share
            else result.mean(self.metric)
        )

    def _strains(self, figures: NDArray[np.float64], cancelled: NDArray[np.float64]) -> NDArray[np.float64]:
        strains = (1 - figures) / (1 - self.share) if self.share else figures / self.wait_s
        return np.nan_to_num(np.maximum(strains, cancelled / max(self.max_cancelled, 1e-12))).round(12)

    def strain(self, *results: Result) -> float:
        """Return the highest strain among the results, each taken over all its episodes."""
        figures = np.array([result.mean(self.metric) for result in results])
        return float(self._strains(figures, np.array(list(map(cancelled_share, results)))).max())

    def episode_strains(self, result: Result) -> NDArray[np.float64]:
        """Return the strain of each episode alone. It is 0 for an episode without a request."""
        return self._strains(result[self.metric], result["cancelled"] / result["requests"].clip(min=1))

    def met_by(self, *results: Result) -> bool:
        return self.strain(*results) <= 1

    def is_met_at(self, wait_s: float, share_in_time: float) -> bool:
        """Tell whether a place with this mean wait and this share in time has the service that the target names."""
        return wait_s <= self.wait_s if self.quantile is None else share_in_time >= self.quantile

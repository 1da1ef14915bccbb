"""This module chooses the metric by which policies are ranked, and ranks them."""

from collections.abc import Iterable

import numpy as np

from mmdp_gym import InputError, Scenario
from mmdp_gym.errors import check_names
from mmdp_lab.results.result import Result

METRICS = {"wait": "wait_time_s", "score": "score_s", "profit": "profit"}
_BETTER_HIGHER = ("profit", "revenue", "picked_up", "utilisation")


def ranking_metric(name: str | None, worlds: Iterable[Scenario], allows_any: bool = False) -> str:
    """Return the metric that a user's word stands for. ``allows_any`` lets the name of any other metric pass.

    The default is the wait. Where customers give up it is the score, since losing them shortens the wait.
    """
    worlds = list(worlds)
    if name is None:
        return "score_s" if any(world.patience_s for world in worlds) else "wait_time_s"
    if not allows_any and name not in METRICS.values():
        check_names("ranking", [name], METRICS)
    if name == "profit" and not all(world.prices for world in worlds):
        raise InputError("Profit needs prices. Give them, as in --set prices.fare=2 --set prices.vehicle_day=12.")
    return METRICS.get(name, name)


def loss(result: Result, metric: str) -> float:
    """Return a metric's mean, with its sign turned where that is needed to make lower better."""
    return -result.mean(metric) if metric in _BETTER_HIGHER else result.mean(metric)


def ranked(results: Iterable[Result], metric: str) -> list[Result]:
    """Sort the results, the best first. Those that failed or met no request are left out."""
    whole = (result for result in results if not result.error and result.run.seeds and not np.isnan(result.mean()))
    return sorted(whole, key=lambda result: loss(result, metric))

"""What policies are ranked by."""

from collections.abc import Iterable

import numpy as np

from mmdp_gym import InputError, Scenario
from mmdp_gym.errors import check_names
from mmdp_lab.results.result import Result

METRICS = {"wait": "wait_time_s", "score": "score_s", "profit": "profit"}
_BETTER_HIGHER = ("profit", "revenue", "picked_up", "utilisation")


def ranking_metric(name: str | None, worlds: Iterable[Scenario], others: bool = False) -> str:
    """By default the wait. Where customers give up it is the score, since losing them shortens the wait."""
    worlds = list(worlds)
    if name is None:
        return "score_s" if any(world.patience_s for world in worlds) else "wait_time_s"
    if not others and name not in METRICS.values():
        check_names("ranking", [name], METRICS)
    if name == "profit" and not all(world.prices for world in worlds):
        raise InputError("Profit needs prices. Give them, as in --set prices.fare=2 --set prices.vehicle_day=12.")
    return METRICS.get(name, name)


def loss(result: Result, metric: str) -> float:
    """Lower is better."""
    return -result.mean(metric) if metric in _BETTER_HIGHER else result.mean(metric)


def ranked(results: Iterable[Result], metric: str) -> list[Result]:
    """Those that have a figure, the best first."""
    whole = (result for result in results if not result.error and result.run.seeds and not np.isnan(result.mean()))
    return sorted(whole, key=lambda result: loss(result, metric))

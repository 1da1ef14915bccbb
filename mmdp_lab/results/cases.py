"""The scenarios and what-ifs of one comparison."""

from collections.abc import Iterable, Sequence
from typing import Any

from mmdp_gym import Scenario
from mmdp_lab.results.result import Result
from mmdp_lab.results.statistics import unpaired_difference


def distinct(labels: Iterable[str]) -> list[str]:
    """A label that occurs again gets a number."""
    found: list[str] = []
    for label in labels:
        numbered = (label if k == 1 else f"{label} ({k})" for k in range(1, len(found) + 2))
        found.append(next(name for name in numbered if name not in found))
    return found


def share_customers(one: Scenario, other: Scenario) -> bool:
    """Whether a seed gives both the same requests, but for those that a surprise adds or takes away."""
    if one.replay or other.replay:
        return one.replay == other.replay and one.horizon_s == other.horizon_s
    return one.demand == other.demand and one.horizon_s == other.horizon_s


def dates_of(world: Scenario, seeds: Sequence[int]) -> list[str]:
    """The first day of each episode, in a replay."""
    if world.replay is None:
        return []
    spans = world.replay.spans(world.horizon_s)
    return [world.replay.dates[spans[seed % len(spans)].start] for seed in seeds]


def change(result: Result, base: Result, metric: str, paired: bool) -> dict[str, Any]:
    return result.minus(base, metric) if paired else unpaired_difference(result.interval(metric), base.interval(metric))

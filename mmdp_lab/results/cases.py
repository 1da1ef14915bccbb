"""A case is one scenario or what-if of a comparison. These functions label cases and set them against each other."""

from collections.abc import Iterable, Sequence
from typing import Any

from mmdp_gym import Scenario
from mmdp_lab.results.result import Result
from mmdp_lab.results.statistics import unpaired_difference


def distinct(labels: Iterable[str]) -> list[str]:
    """Make labels distinct by numbering those that occur again, as in ``cover (2)``."""
    found: list[str] = []
    for label in labels:
        numbered = (label if k == 1 else f"{label} ({k})" for k in range(1, len(found) + 2))
        found.append(next(name for name in numbered if name not in found))
    return found


def share_customers(one: Scenario, other: Scenario) -> bool:
    """Tell whether a seed gives both scenarios the same requests, but for those that a surprise adds or takes away."""
    if one.replay or other.replay:
        return one.replay == other.replay and one.horizon_s == other.horizon_s
    return one.demand == other.demand and one.horizon_s == other.horizon_s


def dates_of(world: Scenario, seeds: Sequence[int]) -> list[str]:
    """List the date on which each seed's episode starts. The list is empty if the scenario has no replay."""
    if world.replay is None:
        return []
    spans = world.replay.spans(world.horizon_s)
    return [world.replay.dates[spans[seed % len(spans)].start] for seed in seeds]


def change(result: Result, base: Result, metric: str, paired: bool) -> dict[str, Any]:
    """Return the interval of ``result`` minus ``base`` in a metric, seed by seed if the cases are ``paired``."""
    return result.minus(base, metric) if paired else unpaired_difference(result.interval(metric), base.interval(metric))

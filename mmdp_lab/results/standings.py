"""This module works out a benchmark's figures from the score of each town, for each version of the suite."""

from typing import Any

import numpy as np

from mmdp_lab.results.aggregates import Statistic, bootstrap, geometric_mean, interquartile_mean
from mmdp_lab.results.statistics import Floats, geometric_interval
from mmdp_lab.running.suite import BASE, BASELINES

# For each task, a policy's scores as a matrix of runs by towns, or None if it failed. A reference has one run. A user's
# city is listed like a task, with a column for each episode.
Scores = dict[str, Floats | None]


def ratios(own: Scores, other: Scores, tasks: list[str]) -> list[Floats]:
    """Divide one policy's scores by a reference's in each task.

    The list is empty if either policy failed in one of the tasks, if no episode had a request, or if a score is 0.
    """
    found = []
    for task in tasks:
        above, below = own[task], other[task]
        if above is None or below is None or not all(part.size and (part > 0).all() for part in (above, below)):
            return []
        found.append(above / below)
    return found


def _paired_ratio(own: Scores, other: Scores, tasks: list[str]) -> dict[str, Any] | None:
    """Return version 1's geometric mean of the ratios. The k-th towns of all tasks are one unit of its interval."""
    found = ratios(own, other, tasks)
    return geometric_interval(np.log(np.vstack(found)).mean(axis=0)) if found else None


def standing_1(label: str, scores: dict[str, Scores], tasks: list[str]) -> dict[str, Any]:
    """Set a policy's scores against greedy's and cover's, overall and for each task, as version 1 does.

    Only ``tasks`` count in the overall figure. The other keys of the scores are a user's cities.
    """
    own = scores[label]

    def against(names: list[str]) -> dict[str, Any]:
        return {f"vs_{other}": _paired_ratio(own, scores[other], names) for other in (BASE, "cover")}

    overall = against(tasks)
    by_task = {
        name: against([name]) | {"scores_s": None if runs is None else runs[0].tolist()} for name, runs in own.items()
    }
    return {"score": overall["vs_greedy"] and overall["vs_greedy"]["mean"], **overall, "by_task": by_task}


def _baselines(scores: dict[str, Scores], task: str) -> dict[str, Floats]:
    """Return the baselines' scores in a task. Unless all of them have scores, none is known to be the best."""
    found = {label: runs for label in BASELINES if label in scores and (runs := scores[label][task]) is not None}
    is_whole = len(found) == len(BASELINES) and all(runs.size and (runs > 0).all() for runs in found.values())
    return found if is_whole else {}


def best_baseline(scores: dict[str, Scores], task: str) -> str | None:
    """Return the label of the baseline whose scores in a task have the lowest geometric mean."""
    means = {label: geometric_mean(runs[0]).item() for label, runs in _baselines(scores, task).items()}
    return min(means, key=means.__getitem__, default=None)


def _best_of_task(scores: dict[str, Scores], task: str) -> Floats | None:
    label = best_baseline(scores, task)
    return None if label is None else scores[label][task]


def _best_of_town(scores: dict[str, Scores], task: str) -> Floats | None:
    found = _baselines(scores, task)
    return np.min(list(found.values()), axis=0) if found else None


def _aggregate(found: list[Floats], statistic: Statistic = geometric_mean) -> dict[str, Any] | None:
    return bootstrap(found, statistic) if found else None


def _by_town(runs: Floats) -> Floats:
    """Return the geometric mean of the runs in each town. Unlike a logarithm, this leaves a single run exact."""
    return (runs ** (1 / len(runs))).prod(axis=0)


def _hard_towns(found: list[Floats], names: list[str]) -> dict[str, Any]:
    """Find the worst town and the share of lost towns, from the ratios to each town's own best baseline."""
    if not found or not names:
        return {"worst_town": None, "towns_lost": None}
    by_town = _by_town(np.hstack(found))
    worst = {"name": names[by_town.argmax()], "ratio": by_town.max().item()}
    return {"worst_town": worst, "towns_lost": (by_town > 1).mean().item()}


def standing_2(label: str, scores: dict[str, Scores], towns: dict[str, list[str]]) -> dict[str, Any]:
    """Set a policy's runs against greedy, cover and the best baselines, overall and for each task, as version 2 does.

    ``towns`` has the names of each task's towns. The other keys of the scores are a user's cities, which do not count
    in the overall figures.
    """
    own = scores[label]
    best_of_task = {name: _best_of_task(scores, name) for name in own}
    best_of_town = {name: _best_of_town(scores, name) for name in own}

    def against(names: list[str]) -> dict[str, Any]:
        over_best = ratios(own, best_of_task, names)
        return {
            "vs_greedy": _aggregate(ratios(own, scores[BASE], names)),
            "vs_cover": _aggregate(ratios(own, scores["cover"], names)),
            "vs_best_baseline": _aggregate(over_best),
            "iqm_vs_best_baseline": _aggregate(over_best, interquartile_mean),
        } | _hard_towns(ratios(own, best_of_town, names), [town for name in names for town in towns.get(name, ())])

    overall = against(list(towns))
    by_task = {
        name: against([name])
        | {"scores_s": None if runs is None else _by_town(runs).tolist()}
        | {"runs_s": None if runs is None else runs.tolist()}
        for name, runs in own.items()
    }
    return {"score": overall["vs_greedy"] and overall["vs_greedy"]["mean"], **overall, "by_task": by_task}

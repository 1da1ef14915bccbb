"""This module works out a benchmark's figures from the score of each town."""

from typing import Any

import numpy as np

from mmdp_lab.results.statistics import interval

Scores = dict[str, list[float] | None]  # For each task, the score of each town, or None if the policy failed.


def _ratio(own: Scores, other: Scores, tasks: list[str]) -> dict[str, Any] | None:
    """Return the geometric mean of one policy's scores over another's, with its 95% interval.

    The k-th towns of all tasks together are one independent unit. There is no ratio if a policy failed, if no episode
    had a request, or if a score is 0.
    """
    if not tasks or not all(scores and min(scores) > 0 for task in tasks for scores in (own[task], other[task])):
        return None
    logs = np.mean([np.log(np.array(own[task]) / np.array(other[task])) for task in tasks], axis=0)
    return {end: None if value is None else float(np.exp(value)) for end, value in interval(logs).items()}


def standing(own: Scores, greedy: Scores, cover: Scores, tasks: list[str]) -> dict[str, Any]:
    """Set a policy's scores against greedy's and cover's, overall and for each task.

    Only ``tasks`` count in the overall figure. The other keys are a user's cities, which have a score for each episode.
    """
    overall = _ratio(own, greedy, tasks)
    return {
        "score": overall["mean"] if overall else None,
        "vs_greedy": overall,
        "vs_cover": _ratio(own, cover, tasks),
        "by_task": {
            name: {"vs_greedy": _ratio(own, greedy, [name]), "vs_cover": _ratio(own, cover, [name]), "scores_s": scores}
            for name, scores in own.items()
        },
    }

"""An objective says which episodes a trial of `tune` plays, and which figure judges it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import gmean

from mmdp_gym import InputError, Scenario
from mmdp_gym.errors import check_names
from mmdp_gym.seeds import TUNING
from mmdp_gym.world.tasks import count_towns, task_town
from mmdp_lab.results.ranking import loss
from mmdp_lab.results.result import Result
from mmdp_lab.results.statistics import geometric_interval
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.study import Outcome, Study, Task


class Measure(NamedTuple):
    """This is one trial's figure. ``loss`` is the figure with the sign that makes lower better."""

    value: float | None
    loss: float
    error: str | None = None


def _result(outcome: Outcome, metric: str) -> Result:
    """Return an outcome's result, or raise `InputError` if it failed or has no value of the metric."""
    check_names("metric", [metric], outcome.run_or_raise().metrics)
    result = Result("", outcome.run)
    if np.isnan(result.mean(metric)):
        lacking = "ride" if result["requests"].any() else "request"
        raise InputError(f"No episode had a {lacking}, so there is no {metric}. Use a longer horizon or more episodes.")
    return result


@dataclass
class ScenarioObjective:
    """A trial is judged by its mean ``metric`` over some episodes of one scenario."""

    world: Scenario
    metric: str
    episodes: int

    def _play(self, study: Study, policies: list[PolicySpec], first: int) -> list[Outcome]:
        seeds = range(TUNING + first, TUNING + first + self.episodes)
        return study.run("", [Task(self.world, policy, seeds) for policy in policies])

    def _measure(self, outcome: Outcome) -> Measure:
        if outcome.error:
            return Measure(None, np.inf, outcome.error)
        result = _result(outcome, self.metric)
        return Measure(result.mean(self.metric), loss(result, self.metric))

    def measure(self, study: Study, policies: list[PolicySpec]) -> list[Measure]:
        """Play each policy on the episodes of the search."""
        return [self._measure(outcome) for outcome in self._play(study, policies, 0)]

    def check(self, study: Study, untuned: PolicySpec, tuned: PolicySpec) -> dict[str, Any]:
        """Compare two policies on as many further episodes."""
        metric = self.metric
        before, after = (_result(outcome, metric) for outcome in self._play(study, [untuned, tuned], self.episodes))
        return {"untuned": before.mean(metric), "tuned": after.mean(metric), "difference": after.minus(before, metric)}


@dataclass
class TaskObjective:
    """A trial is judged by the geometric mean of its scores in a task's training towns.

    Episode k is played in town k. After the last training town, the towns are used again with new seeds.
    """

    task: str
    suite: int
    episodes: int
    metric = "score_s"

    def __post_init__(self) -> None:
        self._n_towns = count_towns(self.task, "train", self.suite)
        self.has_batteries = self._town(0).battery is not None

    def _town(self, episode: int) -> Scenario:
        return task_town(self.task, "train", episode % self._n_towns, self.suite)

    def _play(self, study: Study, policies: list[PolicySpec], first: int) -> list[list[Outcome]]:
        """Return each policy's outcomes. All policies play a town in turn, while its tables are still cached."""
        episodes = range(first, first + self.episodes)
        outcomes = study.run("", [Task(self._town(k), policy, [TUNING + k]) for k in episodes for policy in policies])
        return [outcomes[number :: len(policies)] for number in range(len(policies))]

    def _scores_s(self, outcomes: list[Outcome]) -> list[float]:
        return [_result(outcome, self.metric).mean(self.metric) for outcome in outcomes]

    def _measure(self, outcomes: list[Outcome]) -> Measure:
        if errors := [outcome.error for outcome in outcomes if outcome.error]:
            return Measure(None, np.inf, errors[0])
        score_s = float(gmean(self._scores_s(outcomes)))
        return Measure(score_s, score_s)

    def measure(self, study: Study, policies: list[PolicySpec]) -> list[Measure]:
        """Play each policy on the episodes of the search."""
        return [self._measure(outcomes) for outcomes in self._play(study, policies, 0)]

    def check(self, study: Study, untuned: PolicySpec, tuned: PolicySpec) -> dict[str, Any]:
        """Compare two policies on as many further episodes, which are in the next training towns."""
        played = self._play(study, [untuned] if tuned == untuned else [untuned, tuned], self.episodes)
        before, after = self._scores_s(played[0]), self._scores_s(played[-1])
        ratio = geometric_interval(np.log(np.divide(after, before)))
        return {"untuned": float(gmean(before)), "tuned": float(gmean(after)), "ratio": ratio}


Objective = ScenarioObjective | TaskObjective

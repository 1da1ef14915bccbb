"""This module simulates candidate plans: on days of the history to choose one, and on other days to check it.

A trial is the set of episodes on which one candidate is judged.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from mmdp_gym import InputError, Scenario
from mmdp_lab.planning.days import Days, Episodes
from mmdp_lab.results.result import Result
from mmdp_lab.running.episodes import Run
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.study import Study, Task

Kind = Literal["history", "quick", "check"]
# Episodes that run side by side share the cost of each step in Python, so they are only split in two, and only if they
# have so many vehicles together that the simulation takes longer than that cost.
_VEHICLES_WORTH_SPLITTING = 200


def _halves(episodes: Episodes) -> list[Sequence[int]]:
    """Split the seeds so that two workers can share a trial. The split never depends on the number of workers."""
    seeds = episodes.seeds
    if len(seeds) < 2 or len(seeds) * episodes.scenario.n_vehicles < _VEHICLES_WORTH_SPLITTING:
        return [seeds]
    return [seeds[: len(seeds) // 2], seeds[len(seeds) // 2 :]]


class Trials:
    """This class simulates candidates under one policy, and caches the results.

    ``within_s`` is the longest wait that counts as in time, and ``report`` updates the progress bar.
    """

    def __init__(
        self, days: Days, policy: PolicySpec, within_s: float, study: Study, report: Callable[..., Any]
    ) -> None:
        self.days = days
        self._policy = policy
        self._within_s = within_s
        self._study = study
        self._report = report
        self._results: dict[tuple[str, str], Result] = {}

    def episodes(self, scenario: Scenario, kind: Kind) -> list[Episodes]:
        """Return the episodes of a trial, in the order of its result."""
        return self.days.check(scenario) if kind == "check" else self.days.history(scenario, kind == "quick")

    def play_episodes(self, trials: Sequence[list[Episodes]], note: str, traced: bool = False) -> list[Result]:
        """Return the result of each trial. ``note`` is shown beside the progress bar."""
        self._report(note=note)
        tasks = [
            (number, Task(episodes.scenario, self._policy, seeds, traced, within_s=self._within_s))
            for number, trial in enumerate(trials)
            for episodes in trial
            for seeds in _halves(episodes)
        ]
        runs = [Run() for _ in trials]
        for (number, _), outcome in zip(tasks, self._study.run("", [task for _, task in tasks]), strict=True):
            runs[number].extend(outcome.run_or_raise())
        return [Result(str(self._policy), run) for run in runs]

    def play(self, scenarios: Sequence[Scenario], kind: Kind, note: str) -> list[Result]:
        """Return each scenario's result in a trial of this ``kind``.

        That is ``"history"`` for days of the history, ``"quick"`` for fewer of those days with traces by node, or
        ``"check"`` for days that the search has not seen.
        """
        missing = {one.fingerprint: one for one in scenarios if (one.fingerprint, kind) not in self._results}
        results = self.play_episodes([self.episodes(one, kind) for one in missing.values()], note, kind == "quick")
        for fingerprint, result in zip(missing, results, strict=True):
            if not result["requests"].any():
                raise InputError("No episode had a request, so there is no wait to plan for. Use a longer horizon.")
            self._results[fingerprint, kind] = result
        return [self._results[scenario.fingerprint, kind] for scenario in scenarios]

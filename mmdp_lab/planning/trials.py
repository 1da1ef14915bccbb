"""This module simulates candidate plans: on days of the history to choose one, and on other days to check it.

A trial is the set of episodes on which one candidate is judged. The sizes of the trials are set by hand.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mmdp_gym import InputError, Replay, Scenario
from mmdp_gym.seeds import TUNING
from mmdp_gym.world.assumptions import rate_change
from mmdp_gym.world.demand import days_in
from mmdp_gym.world.scenario import drawn_from_history
from mmdp_lab.planning.seasons import at_mean_level
from mmdp_lab.results.result import Result
from mmdp_lab.running.episodes import Run
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.study import Study, Task

_REQUESTS = 15_000  # about how many requests a trial has
_QUICK_REQUESTS = 4000  # the same for a trial that only narrows the search
_MAX_EPISODES = 200
_NOTEWORTHY_PEAK = 1.1  # the user is told of a week with more than this multiple of the mean demand
_DAY_FACTORS = (0.62, 0.9, 1.1, 1.38)  # the means of the four quarters of days that vary by 30%


def _choose_days(scenario: Scenario) -> tuple[Replay | None, str]:
    """Return the recorded days on which to decide, or None to draw days, with a sentence that tells the user which."""
    past = scenario.past
    assumed = "so it was decided on drawn days that are assumed to vary by 30%."
    if (ratio := rate_change(scenario)) is not None:
        return None, f"The request rates were changed to {ratio:.2f} times those of the recorded history, {assumed}"
    if past and len(past.dates) > 1:
        days, peak = at_mean_level(past)
        if len(days.spans(scenario.horizon_s)[0]) < days_in(scenario.horizon_s):
            return None, f"Too few recorded days of the history follow each other to fill the horizon, {assumed}"
        note = f"It was decided on {len(days.dates)} recorded days of the history, which vary as real days do."
        if peak > _NOTEWORTHY_PEAK:
            note += f" They are scaled to its mean week: its busiest had {peak - 1:.0%} more trips."
        return days, note
    if scenario.replay or past or scenario.network.crs:
        return None, (
            f"The scenario holds fewer than two recorded days of its history, {assumed} "
            "Import it again, with more days if you can, to use real ones."
        )
    return None, "It was decided on episodes drawn from the scenario's demand."


class Trials:
    """This class simulates candidates under one policy. All candidates meet the same customers, and results are cached.

    Real days vary more than drawn ones. A real place is therefore simulated on recorded days of its history if it has
    them, and otherwise on drawn days whose demand is scaled up and down. ``report`` updates the progress bar.

    Attributes
    ----------
    basis
        A sentence for the user that says on which days the plan is decided.
    """

    def __init__(self, scenario: Scenario, policy: PolicySpec, study: Study, report: Callable[..., Any]) -> None:
        self._policy = policy
        self._study = study
        self._report = report
        self._results: dict[tuple[str, str], Result] = {}
        self._past, self.basis = _choose_days(scenario)
        self._factors = _DAY_FACTORS if scenario.replay or scenario.past or scenario.network.crs else (1.0,)

    def _episodes(self, scenario: Scenario, kind: str) -> list[tuple[Scenario, Sequence[int]]]:
        """Return the episodes of a trial of this ``kind``, as pairs of a scenario and its seeds."""
        requests, min_episodes = (_QUICK_REQUESTS, 1) if kind == "quick" else (_REQUESTS, 3)
        count = int(np.clip(requests / (scenario.demand.mean_rate * scenario.horizon_s), min_episodes, _MAX_EPISODES))
        if kind == "check":
            return [(scenario, range(len(scenario.replay.spans(scenario.horizon_s)) if scenario.replay else count))]
        if self._past:
            n_days = len(self._past.spans(scenario.horizon_s))
            days = np.linspace(0, n_days - 1, min(count, n_days)).round().astype(int)
            return [(scenario.replace(replay=self._past, past=None), days.tolist())]
        drawn = drawn_from_history(scenario)
        factors = (1.0,) if kind == "quick" else self._factors
        n_seeds = math.ceil(count / len(factors))
        demands = [replace(drawn.demand, request_rates=factor * drawn.demand.request_rates) for factor in factors]
        seeds = [range(TUNING + k * n_seeds, TUNING + (k + 1) * n_seeds) for k in range(len(factors))]
        return [(drawn.replace(demand=demand), own) for demand, own in zip(demands, seeds, strict=True)]

    def play(self, scenarios: Sequence[Scenario], kind: str, note: str) -> list[Result]:
        """Return each scenario's result in a trial. ``note`` is shown beside the progress bar.

        ``kind`` is ``"history"`` for days of the history, ``"quick"`` for fewer of those days with traces by node, or
        ``"check"`` for the replayed days. A scenario without a replay is checked on seeds that the search has not used.
        """
        missing = [scenario for scenario in scenarios if (scenario.fingerprint, kind) not in self._results]
        new = {scenario.fingerprint: self._episodes(scenario, kind) for scenario in missing}
        self._report(note=note)
        tasks = [Task(case, self._policy, seeds, kind == "quick") for cases in new.values() for case, seeds in cases]
        outcomes = iter(self._study.run("", tasks))
        for fingerprint, cases in new.items():
            run = Run()
            for _ in cases:
                run.extend(next(outcomes).run_or_raise())
            self._results[fingerprint, kind] = Result(str(self._policy), run)
            if not sum(run.metrics["requests"]):
                raise InputError("No episode had a request, so there is no wait to plan for. Use a longer horizon.")
        return [self._results[scenario.fingerprint, kind] for scenario in scenarios]

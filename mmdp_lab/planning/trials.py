"""Playing a candidate plan on days of the history, and checking it on the replayed ones."""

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
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_lab.running.study import Study, Task

_REQUESTS = 15_000  # of one trial
_QUICK_REQUESTS = 4000  # of a trial that only narrows the search
_MOST_DAYS = 200
_NOTEWORTHY_PEAK = 1.1
_DAY_FACTORS = (0.62, 0.9, 1.1, 1.38)  # the means of the four quarters of days that vary by 30%


def _requests_per_episode(world: Scenario) -> float:
    return world.demand.mean_rate * world.horizon_s


def _basis(world: Scenario) -> tuple[Replay | None, str]:
    """The recorded days to decide on, if there are any, and what to tell the user."""
    past = world.past
    assumed = "so it was decided on drawn days that are assumed to vary by 30%."
    if (ratio := rate_change(world)) is not None:
        return None, f"The request rates were changed to {ratio:.2f} times those of the recorded history, {assumed}"
    if past and len(past.dates) > 1:
        days, peak = at_mean_level(past)
        if len(days.spans(world.horizon_s)[0]) < days_in(world.horizon_s):
            return None, f"Too few recorded days of the history follow each other to fill the horizon, {assumed}"
        note = f"It was decided on {len(days.dates)} recorded days of the history, which vary as real days do."
        if peak > _NOTEWORTHY_PEAK:
            note += f" They are scaled to its mean week: its busiest had {peak - 1:.0%} more trips."
        return days, note
    if world.replay or past or world.network.crs:
        return None, (
            f"The scenario holds fewer than two recorded days of its history, {assumed} "
            "Import it again, with more days if you can, to use real ones."
        )
    return None, "It was decided on episodes drawn from the scenario's demand."


class Trials:
    """Every candidate meets the same customers."""

    def __init__(self, world: Scenario, policy: PolicySpec, study: Study, report: Callable[..., Any]) -> None:
        self._policy = policy
        self._study = study
        self._report = report
        self._known: dict[tuple[str, str], Result] = {}
        self._past, self.basis = _basis(world)
        self._factors = _DAY_FACTORS if world.replay or world.past or world.network.crs else (1.0,)

    def _history(self, world: Scenario, quick: bool) -> list[tuple[Scenario, Sequence[int]]]:
        count = int(
            np.clip(
                (_QUICK_REQUESTS if quick else _REQUESTS) / _requests_per_episode(world), 1 if quick else 3, _MOST_DAYS
            )
        )
        if self._past:
            n_days = len(self._past.spans(world.horizon_s))
            days = np.linspace(0, n_days - 1, min(count, n_days)).round().astype(int)
            return [(world.replace(replay=self._past, past=None), days.tolist())]
        world = drawn_from_history(world)
        factors = (1.0,) if quick else self._factors
        each = -(-count // len(factors))
        return [
            (
                world.replace(demand=replace(world.demand, request_rates=factor * world.demand.request_rates)),
                range(TUNING + k * each, TUNING + (k + 1) * each),
            )
            for k, factor in enumerate(factors)
        ]

    def _cases(self, world: Scenario, kind: str) -> list[tuple[Scenario, Sequence[int]]]:
        if kind != "check":
            return self._history(world, kind == "quick")
        count = (
            len(world.replay.spans(world.horizon_s))
            if world.replay
            else int(np.clip(_REQUESTS / _requests_per_episode(world), 3, _MOST_DAYS))
        )
        return [(world, range(count))]

    def play(self, worlds: Sequence[Scenario], kind: str, note: str) -> list[Result]:
        """``kind`` is ``"history"``, ``"quick"`` for fewer of its days, or ``"check"``."""
        new = {
            world.fingerprint: self._cases(world, kind)
            for world in worlds
            if (world.fingerprint, kind) not in self._known
        }
        self._report(note=note)
        tasks = [Task(world, self._policy, seeds, kind == "quick") for cases in new.values() for world, seeds in cases]
        outcomes = iter(self._study.run("", tasks))
        for fingerprint, cases in new.items():
            run = Run()
            for _ in cases:
                run.extend(next(outcomes).whole())
            self._known[fingerprint, kind] = Result(str(self._policy), run)
            if not sum(run.metrics["requests"]):
                raise InputError("No episode had a request, so there is no wait to plan for. Use a longer horizon.")
        return [self._known[world.fingerprint, kind] for world in worlds]

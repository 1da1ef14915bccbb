"""This module chooses the episodes on which candidate plans are simulated.

Real days vary more than drawn ones. A real place is therefore simulated on recorded days of its history if it has them,
and otherwise on drawn days whose demand is scaled up and down. The sizes of the trials are set by hand.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Replay, Scenario
from mmdp_gym.data.fitting.day_choice import representative_days
from mmdp_gym.seeds import TUNING
from mmdp_gym.world.assumptions import rate_change
from mmdp_gym.world.demand import DAY_S, days_in
from mmdp_gym.world.scenario import drawn_from_history, service_s
from mmdp_lab.planning.seasons import at_mean_level, only_days, rescaled

_REQUESTS = 15_000  # about how many requests a trial has
_QUICK_REQUESTS = 4000  # the same for a trial that only narrows the search
_MIN_RECORDED_DAYS = 7  # With fewer, a trial could not have each day of the week.
_MIN_DRAWN_EPISODES = 3
_MAX_EPISODES = 200
_NOTEWORTHY_PEAK = 1.1  # the user is told of a week with more than this multiple of the mean demand
_DAY_FACTORS = (0.62, 0.9, 1.1, 1.38)  # the means of the four quarters of days that vary by 30%


class Episodes(NamedTuple):
    """These are some episodes of a trial: a scenario, and the seeds on which to play it."""

    scenario: Scenario
    seeds: Sequence[int]

    @property
    def days(self) -> float:
        """This is the number of days of demand in one episode. It is a fraction if an episode is shorter than a day."""
        horizon_s, replay = self.scenario.horizon_s, self.scenario.replay
        if replay is None or horizon_s < DAY_S:
            return horizon_s / DAY_S
        return days_in(service_s(self.scenario))


def _why_drawn(scenario: Scenario, recorded: Replay | None) -> str:
    """Return a sentence on why days must be drawn, or an empty text if the ``recorded`` ones can be used."""
    assumed = "so the plan was decided on drawn days that are assumed to vary by 30%."
    if (ratio := rate_change(scenario)) is not None:
        return f"The request rates were changed to {ratio:.2f} times those of the recorded history, {assumed}"
    if recorded and len(recorded.dates) > 1:
        if len(recorded.spans(scenario.horizon_s)[0]) < days_in(scenario.horizon_s):
            return f"Too few recorded days of the history follow each other to fill the horizon, {assumed}"
        return ""
    if scenario.replay or recorded or scenario.network.crs:
        return (
            f"The scenario holds fewer than two recorded days of its history, {assumed} "
            "Import it again, with more days if you can, to use real ones."
        )
    return "The plan was decided on episodes drawn from the scenario's demand."


def _trips_played(replay: Replay, horizon_s: float) -> NDArray[np.int64]:
    """Count the trips that each episode of a replay plays."""
    counts = []
    for span in replay.spans(horizon_s):
        own = (span.start <= replay.days) & (replay.days < span.stop)
        counts.append(np.count_nonzero(replay.times_s[own] + DAY_S * (replay.days[own] - span.start) < horizon_s))
    return np.array(counts)


def _all_replayed(scenario: Scenario, replay: Replay) -> list[Episodes]:
    """Return episodes that play every replayed day. Days that fill no whole episode are played in shorter ones."""
    spans = replay.spans(scenario.horizon_s)
    episodes = [Episodes(scenario, range(len(spans)))]
    left = np.setdiff1d(range(len(replay.dates)), [day for span in spans for day in span])
    if np.isin(replay.days, left).any():
        rest = only_days(replay, left)
        n_days = len(rest.spans(scenario.horizon_s)[0])
        episodes += _all_replayed(scenario.replace(replay=rest, horizon_s=n_days * DAY_S), rest)
    return episodes


class Days:
    """This class gives the episodes of each kind of trial. All candidates meet the same customers in them.

    Attributes
    ----------
    dates
        The recorded days on which the plan is decided. There are none if days are drawn.
    basis
        Sentences for the user that say on which days the plan is decided.
    warnings
        What the user must know of the history's season.
    requests_per_day
        Today's demand, which is the history's mean.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._expected_requests = scenario.demand.mean_rate * scenario.horizon_s
        self._factors = _DAY_FACTORS if scenario.replay or scenario.past or scenario.network.crs else (1.0,)
        recorded, peak = at_mean_level(scenario.past) if scenario.past else (None, 1.0)
        self.basis = _why_drawn(scenario, recorded)
        self._past = None if self.basis else recorded
        self.warnings: list[str] = []
        self.dates: list[str] = []
        self.requests_per_day = scenario.demand_scale * scenario.demand.mean_rate * DAY_S
        if past := self._past:
            self._spans = past.spans(scenario.horizon_s)
            self._trips = _trips_played(past, scenario.horizon_s)
            fewest = math.ceil(_MIN_RECORDED_DAYS / len(self._spans[0]))
            firsts = [past.dates[span.start] for span in self._spans]
            self._seeds = representative_days(firsts, self._trips, self._count(_REQUESTS, fewest))
            self._quick_seeds = representative_days(firsts, self._trips, self._count(_QUICK_REQUESTS, 1))
            self.dates = [past.dates[day] for seed in self._seeds for day in self._spans[seed]]
            self.basis = self._describe(len((scenario.past or past).dates), len(past.dates))
            if peak > _NOTEWORTHY_PEAK:
                self.warnings.append(
                    f"The plan is for the history's mean week. Its busiest week had {peak - 1:.0%} more trips, and was "
                    "thinned to the mean level. To plan for such a week, add a what-if with that demand_scale."
                )
            if scenario.horizon_s < DAY_S:
                self.requests_per_day = scenario.demand_scale * self._trips.mean() * DAY_S / scenario.horizon_s

    def _count(self, requests: int, fewest: int) -> int:
        """Return how many episodes have about so many requests."""
        return int(np.clip(requests / self._expected_requests, fewest, _MAX_EPISODES))

    def _describe(self, n_recorded: int, n_usable: int) -> str:
        if len(self.dates) == n_recorded:
            period = f"{self.dates[0]} to {self.dates[-1]}"
            return f"The plan was decided on all {n_recorded} recorded days of the history, {period}."
        listed = ", ".join(f"{np.datetime64(day).item():%a} {day}" for day in self.dates)
        text = f"The plan was decided on {len(self.dates)} of the history's {n_recorded} recorded days: {listed}."
        if n_usable < n_recorded:
            text += f" The {n_recorded - n_usable} days of weeks far quieter than the mean were left out."
        if len(self.dates) < n_usable:
            text += " The days were chosen to cover the days of the week, and both quiet and busy days."
        return text

    def history(self, scenario: Scenario, is_quick: bool = False) -> list[Episodes]:
        """Return the episodes on which a candidate is judged. A quick trial has fewer."""
        if self._past:
            recorded = scenario.replace(replay=self._past, past=None)
            return [Episodes(recorded, self._quick_seeds if is_quick else self._seeds)]
        drawn = drawn_from_history(scenario)
        factors = (1.0,) if is_quick else self._factors
        count = self._count(_QUICK_REQUESTS, 1) if is_quick else self._count(_REQUESTS, _MIN_DRAWN_EPISODES)
        n_seeds = math.ceil(count / len(factors))
        demands = [replace(drawn.demand, request_rates=factor * drawn.demand.request_rates) for factor in factors]
        seeds = [range(TUNING + k * n_seeds, TUNING + (k + 1) * n_seeds) for k in range(len(factors))]
        return [Episodes(drawn.replace(demand=demand), own) for demand, own in zip(demands, seeds, strict=True)]

    def check(self, scenario: Scenario) -> list[Episodes]:
        """Return all the replayed days or, without a replay, seeds that the search has not used."""
        if scenario.replay:
            return _all_replayed(scenario, scenario.replay)
        return [Episodes(scenario, range(self._count(_REQUESTS, _MIN_DRAWN_EPISODES)))]

    def at_demand(self, scenario: Scenario, requests_per_day: float) -> list[Episodes]:
        """Return the days of the history, each scaled to this demand. The policy still expects today's."""
        if self._past is None:
            scale = requests_per_day / (scenario.demand.mean_rate * DAY_S)
            count = self._count(_REQUESTS, _MIN_RECORDED_DAYS)
            return [Episodes(drawn_from_history(scenario).replace(demand_scale=scale), range(TUNING, TUNING + count))]
        (usual,) = self.history(scenario)
        factors = np.zeros(len(self._past.dates))
        for seed in self._seeds:
            factors[self._spans[seed]] = requests_per_day * usual.days / max(self._trips[seed], 1)
        scaled = rescaled(self._past, factors, seed=1)  # The seed 0 has removed the season.
        return [Episodes(usual.scenario.replace(replay=scaled, demand_scale=1.0), usual.seeds)]

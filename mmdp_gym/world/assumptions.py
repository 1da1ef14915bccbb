"""This module words the caveats that a reader of a scenario's results must know.

The notes are derived from the scenario whenever they are needed, so they stay true after a user has edited it. A
scenario counts as a real place if its network has a map projection.
"""

from datetime import date

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.world.demand import DAY_S, HOUR_S, Replay, days_in
from mmdp_gym.world.scenario import Scenario, replayed_s, service_s

_NOTABLE_ROUND_TRIP_SHARE = 0.02  # set by hand
_MOST_DATES_LISTED = 7  # a week's dates still fit a line or two
_FIT_ERROR_ALL_DAYS = 0.08  # how far the recorded days may differ from the fit, if nearly all of them were kept
_FIT_ERROR_SOME_DAYS = 0.25  # and if only some of them were kept


def assumptions_of_rules(scenario: Scenario) -> list[str]:
    """List the ways in which the simulation simplifies a real place. A generated scenario gets no notes."""
    if not scenario.network.crs:
        return []
    notes = []
    if interval_s := scenario.decision_interval_s:
        notes.append(
            f"Decisions come every {interval_s:g} s, which adds about {interval_s / 2:g} s to a wait. "
            "The setting decision_interval_s changes that."
        )
    if not scenario.boarding_s:
        notes.append("Boarding takes no time. The setting boarding_s changes that.")
    if scenario.traffic is None:
        notes.append("Every drive takes its planned time, at any hour. mmdp import --traffic fit adds traffic.")
    if (share := _round_trip_share(scenario)) >= _NOTABLE_ROUND_TRIP_SHARE:
        source = "On the replayed days" if scenario.replay else "In the history"
        rule = "have no length here and take no time"
        if scenario.round_trips_s is not None or _replays_round_trips(scenario):
            rule = "occupy a vehicle for a recorded time. Their routes are not known, so they add no distance or energy"
        notes.append(f"{source}, {share:.0%} of the rides are round trips, which {rule}.")
    return notes


def _replays_round_trips(scenario: Scenario) -> bool:
    """Tell whether the replayed days have round trips that take time."""
    replay = scenario.replay
    return replay is not None and replay.durations_s is not None and bool(replay.durations_s.any())


def _episode_times_s(replay: Replay, horizon_s: float) -> NDArray[np.float64]:
    """Return each recorded trip's time since the start of its episode, or infinity if no episode has its day."""
    days_before = np.full(len(replay.dates), np.inf)
    for span in replay.spans(horizon_s):
        days_before[span] = range(len(span))
    return replay.times_s + DAY_S * days_before[replay.days]


def _round_trip_share(scenario: Scenario) -> float:
    """Return the share of round trips among the trips that are replayed, or else among those of the history."""
    if replay := scenario.replay:
        is_played = _episode_times_s(replay, scenario.horizon_s) < scenario.horizon_s
        return float(np.mean((replay.origins == replay.destinations)[is_played])) if is_played.any() else 0.0
    trips = scenario.demand.trips
    return 0.0 if trips is None else float(np.mean(trips[:, 1] == trips[:, 2]))


def rate_change(scenario: Scenario) -> float | None:
    """Return the ratio of the scenario's request rates to those of its recorded history, or None if they agree.

    The rates are compared with those that the import fitted. A scenario that has not kept the fitted rates is compared
    with its recorded past days. Those differ from the fit by chance, so only a larger difference counts as a change.
    """
    demand = scenario.demand
    rates = demand.request_rates
    if scenario.provenance and len(fitted := np.array(scenario.provenance.fitted_rates)):
        if np.array_equal(fitted, rates):
            return None
        return demand.mean_rate / float(fitted[demand.week % len(fitted)].mean())
    if (past := scenario.past) is None:
        return None
    daily_requests = rates[demand.week].reshape(7, 24).sum(axis=1) * HOUR_S
    ratio = sum(daily_requests[date.fromisoformat(day).weekday()] for day in past.dates) / len(past.days)
    has_all_days = demand.trips is not None and len(past.days) > 0.8 * len(demand.trips)
    return None if abs(ratio - 1) < (_FIT_ERROR_ALL_DAYS if has_all_days else _FIT_ERROR_SOME_DAYS) else float(ratio)


def edit_notes(scenario: Scenario) -> list[str]:
    """Return a note if the request rates were edited although the scenario replays days, which ignore the rates."""
    if scenario.replay is None or (ratio := rate_change(scenario)) is None:
        return []
    return [
        f"The request rates were changed, to {ratio:.2f} times those of the recorded history. That changes what "
        "policies expect, and not the requests of the replayed days. For more or fewer of those, set demand_scale."
    ]


def _idle_time_notes(scenario: Scenario) -> list[str]:
    """Return a note if an episode lasts longer than the recorded days that it replays."""
    if scenario.replay is None or scenario.horizon_s <= (end_s := replayed_s(scenario)):
        return []
    if end_s % DAY_S and days_in(end_s) == days_in(scenario.horizon_s):
        return []  # The trips run past midnight, and the horizon was chosen to hold them.
    note = (
        f"The horizon of {scenario.horizon_s:,g} s runs past the replayed day(s): an episode has {days_in(end_s)} in a "
        f"row. No recorded request comes after {end_s:,.0f} s, so the queue and the distances take in idle time."
    )
    if scenario.prices:
        note += f" So does the utilisation. Daily costs are charged for {service_s(scenario) / DAY_S:.3g} day(s)."
    return [note]


def left_out_notes(scenario: Scenario) -> list[str]:
    """Return notes on the recorded days and trips that episodes of several days do not play."""
    replay = scenario.replay
    if replay is None or days_in(scenario.horizon_s) == 1:
        return []
    notes = []
    spans = replay.spans(scenario.horizon_s)
    times_s = _episode_times_s(replay, scenario.horizon_s)
    played = {day for span in spans for day in span}
    if dates := [text for day, text in enumerate(replay.dates) if day not in played]:
        more = f" and {len(dates) - _MOST_DATES_LISTED:,} more" if len(dates) > _MOST_DATES_LISTED else ""
        notes.append(
            f"{len(dates):,} of the {len(replay.dates):,} replayed days, with {np.isinf(times_s).mean():.1%} of the "
            f"trips, are left out, because they do not fill an episode of {len(spans[0])} days in a row: "
            f"{', '.join(dates[:_MOST_DATES_LISTED])}{more}. A horizon of one day plays every day."
        )
    if n_late := np.count_nonzero(np.isfinite(times_s) & (times_s > scenario.horizon_s)):
        notes.append(
            f"{n_late:,} replayed trip(s) are left out, because the horizon of {scenario.horizon_s:,g} s ends before "
            "an episode's last day does."
        )
    return notes


def _late_surprise_notes(scenario: Scenario) -> list[str]:
    """Return a note on the surges, and one on the outages, that would begin after the episode has ended."""
    notes = []
    for kind, events in (("surge", scenario.surges), ("outage", scenario.outages)):
        if starts_s := [event.start_s for event in events if event.start_s >= scenario.horizon_s]:
            notes.append(
                f"{len(starts_s):,} {kind}(s) never begin: the horizon is {scenario.horizon_s:,g} s, and the first of "
                f"them starts at {min(starts_s):,g} s. Give an earlier start_s or a longer horizon."
            )
    return notes


def _cut_surge_notes(scenario: Scenario) -> list[str]:
    """Return a note if the episode ends during a surge, which then brings fewer requests than it names."""
    cut = [surge for surge in scenario.surges if surge.start_s < scenario.horizon_s < surge.end_s]
    n_lost = sum(s.requests * (s.end_s - scenario.horizon_s) / (s.end_s - s.start_s) for s in cut)
    if n_lost < 1:
        return []
    return [
        f"The horizon of {scenario.horizon_s:,g} s cuts {len(cut):,} surge(s) short, so about {n_lost:,.0f} of their "
        f"{sum(surge.requests for surge in cut):,} requests never come."
    ]


def horizon_notes(scenario: Scenario) -> list[str]:
    """List the ways in which the horizon does not fit the replayed days or the surprises."""
    return _idle_time_notes(scenario) + left_out_notes(scenario) + _late_surprise_notes(scenario)


def cautions(scenario: Scenario) -> list[str]:
    """List every caveat that a summary of the scenario's results should carry."""
    notes = horizon_notes(scenario) + _cut_surge_notes(scenario) + edit_notes(scenario)
    if scenario.network.crs and np.ptp(scenario.network.lengths_m) == 0:  # only a grid has streets of one length
        notes.append("The streets are an invented grid, and not the real ones. mmdp import --network reads those.")
    if _replays_round_trips(scenario) and (scenario.round_trips_s is None or not scenario.round_trips_s.any()):
        notes.append("The history has no round trips (round_trips_s), so policies expect replayed ones to end at once.")
    prices = scenario.prices
    if prices and prices.kwh and scenario.battery is None:
        notes.append("Vehicles have no battery, so energy costs nothing.")
    if prices and prices.battery_kwh_day and scenario.battery is None:
        notes.append("Vehicles have no battery, so battery_kwh_day adds no cost.")
    if prices and prices.plug_day and scenario.battery and scenario.station_plugs is None:
        notes.append("Plugs are unlimited (station_plugs), and are priced as one per vehicle.")
    return notes + assumptions_of_rules(scenario)

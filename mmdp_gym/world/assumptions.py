"""This module words the caveats that a reader of a scenario's results must know.

The notes are derived from the scenario whenever they are needed, so they stay true after a user has edited it. A
scenario counts as a real place if its network has a map projection.
"""

from datetime import date

import numpy as np

from mmdp_gym.world.demand import DAY_S, HOUR_S
from mmdp_gym.world.scenario import Scenario

_NOTABLE_ROUND_TRIP_SHARE = 0.02  # set by hand
_FIT_ERROR_ALL_DAYS = 0.08  # how far the recorded days may differ from the fit, if nearly all of them were kept
_FIT_ERROR_SOME_DAYS = 0.25  # and if only some of them were kept


def assumptions_of_rules(scenario: Scenario) -> list[str]:
    """List the ways in which the simulation simplifies a real place. A generated scenario gets no notes."""
    if not scenario.network.crs:
        return []
    notes = []
    if interval_s := scenario.decision_interval_s:
        notes.append(
            f"Decisions come every {interval_s:g} s, which adds about {interval_s / 2:g} s to a wait "
            "(decision_interval_s)."
        )
    if not scenario.boarding_s:
        notes.append("Boarding takes no time (boarding_s).")
    if scenario.traffic is None:
        notes.append("Every drive takes its planned time, at any hour (traffic, or mmdp import --traffic fit).")
    trips = scenario.demand.trips
    if trips is not None and (share := np.mean(trips[:, 1] == trips[:, 2])) >= _NOTABLE_ROUND_TRIP_SHARE:
        notes.append(f"{share:.0%} of the rides are round trips, which have no length here and take no time.")
    return notes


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


def horizon_notes(scenario: Scenario) -> list[str]:
    """Return a note if an episode lasts longer than the recorded days that it replays."""
    replay = scenario.replay
    if replay is None or scenario.horizon_s <= DAY_S or replay.times_s.max() > DAY_S:
        return []
    n_days = len(replay.spans(scenario.horizon_s)[0])
    if scenario.horizon_s <= n_days * DAY_S:
        return []
    return [
        f"The horizon of {scenario.horizon_s:,g} s runs past the replayed day(s): an episode has {n_days} in a row. "
        f"No request comes after {n_days * DAY_S:,} s, so the queue and the distances take in idle time."
    ]


def cautions(scenario: Scenario) -> list[str]:
    """List every caveat that a summary of the scenario's results should carry."""
    notes = horizon_notes(scenario) + edit_notes(scenario)
    if scenario.network.crs and np.ptp(scenario.network.lengths_m) == 0:  # only a grid has streets of one length
        notes.append("The streets are an invented grid, and not the real ones (mmdp import --network).")
    prices = scenario.prices
    if prices and prices.kwh and scenario.battery is None:
        notes.append("Vehicles have no battery, so energy costs nothing.")
    if prices and prices.plug_day and scenario.battery and scenario.station_plugs is None:
        notes.append("Plugs are unlimited (station_plugs), and are priced as one per vehicle.")
    return notes + assumptions_of_rules(scenario)

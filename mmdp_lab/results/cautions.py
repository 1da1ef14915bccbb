"""These notes warn of what would otherwise mislead in a policy's figures."""

import numpy as np

from mmdp_gym import Scenario
from mmdp_lab.results.cases import dates_of
from mmdp_lab.results.places import place_rows, worst_first
from mmdp_lab.results.result import Result
from mmdp_lab.running.places import SHARE_IN_TIME
from mmdp_lab.running.reversals import REVERSALS

_MUCH_UNRETURNED = 0.25  # A share of the energy used. Set by hand.
_BAD_DAY = 2.5  # A multiple of the median day's wait. Set by hand.
_MANY_REVERSALS = 2.0  # This is per request, and twice what policies that work well have been seen to reach.


def charge_notes(world: Scenario, results: list[Result]) -> list[str]:
    """Warn if batteries end much emptier than they start. Starting full flatters a fleet with too little charging."""
    drained = []
    for result in results:
        if world.battery and result.run.seeds and result.mean("energy_kwh") > 0:
            lost_kwh = (1 - result.mean("final_charge")) * world.battery.capacity_kwh * world.n_vehicles
            if (share := lost_kwh / result.mean("energy_kwh")) > _MUCH_UNRETURNED:
                drained.append((share, result))
    if not drained:
        return []
    share, worst = max(drained, key=lambda pair: pair[0])
    return [
        f"Batteries start each episode full, and with {worst.policy} end at {worst.mean('final_charge'):.0%}: "
        f"charging did not put back {share:.0%} of the energy used. Day after day, waits may be far longer. "
        "A horizon of several days carries the charge over."
    ]


def reversal_notes(results: list[Result]) -> list[str]:
    """Warn of each policy that often sends vehicles from one station to another and straight back."""
    return [
        f"{result.policy} has {result.mean(REVERSALS):,.1f} reversals per request: it sends a vacant vehicle to "
        "another station and then straight back. Up to about 1 is usual. Such driving serves nobody, and wastes energy."
        for result in results
        if result.run.seeds and result.mean(REVERSALS) > _MANY_REVERSALS
    ]


def bad_day_notes(world: Scenario, result: Result) -> list[str]:
    """Name the worst replayed day, if its wait is far above that of the median day."""
    waits_s = result["wait_time_s"]
    if world.replay is None or np.count_nonzero(waits_s > 0) < 3:
        return []
    worst = int(np.nanargmax(waits_s))
    if waits_s[worst] < _BAD_DAY * np.nanmedian(waits_s):
        return []
    day = np.datetime64(dates_of(world, result.run.seeds)[worst]).item()
    return [
        f"With {result.policy}, the worst day is {day:%A} {day}: it waits {waits_s[worst]:,.0f} s, "
        f"and the median day {np.nanmedian(waits_s):,.0f} s."
    ]


def place_notes(world: Scenario, result: Result) -> list[str]:
    """Name the place that is served worst, if the episodes have figures by place."""
    if len(rows := worst_first(place_rows(world, result))) < 2:
        return []
    worst = rows[0]
    return [
        f"With {result.policy}, {worst['name']} is served worst: {worst[SHARE_IN_TIME]:.0%} of its "
        f"{worst['requests']:,} request(s) are in time. The details and the report list each day and each place."
    ]


def episode_notes(results: list[Result]) -> list[str]:
    """Warn of episodes without a request, and of stored episodes without their single waits."""
    notes = []
    requests = max((result.run.metrics.get("requests", []) for result in results), key=len)
    if n_empty := requests.count(0):
        notes.append(f"{n_empty:,} of {len(requests):,} episode(s) had no request, and so no wait.")
    if not all(result.run.has_all_waits for result in results):
        notes.append(
            "Episodes stored in format 1 hold no single waits, so their p95 is a mean over episodes. "
            "A new --store gives that of all requests."
        )
    return notes

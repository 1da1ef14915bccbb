"""This module finds how few charging plugs a fleet needs, and at which stations they should be."""

import numpy as np

from mmdp_gym import Battery, Scenario
from mmdp_lab.planning.sizing import Conditions, Target, smallest_count
from mmdp_policies.dispatchers.rebalancers.base import apportion

_MAX_SCORE_RATIO = 1.02  # relative to the score with ample plugs; set by hand
_MAX_CHARGE_LOSS = 0.1  # as a share of a battery at an episode's end; set by hand


def with_ample_plugs(scenario: Scenario) -> Scenario:
    """Give every station a plug for each vehicle, so that no vehicle ever queues."""
    return scenario.replace(station_plugs=scenario.n_vehicles)


def with_fewest_plugs(scenario: Scenario, demands: Conditions, target: Target | None) -> Scenario:
    """Return the scenario with the fewest plugs that are enough, also under every what-if.

    Plugs are shared out in proportion to the energy that each station delivers when it has ample plugs. They are enough
    if the target is met or, without a target, if the score stays close to that with ample plugs. The batteries must
    also end an episode nearly as full as with ample plugs. Episodes start fully charged, and without this rule that
    initial charge would stand in for plugs.
    """
    ample = demands.play(with_ample_plugs(scenario), "charging with plugs to spare")
    energy_kwh = np.sum([result.run.stations["energy_kwh"] for result in ample], axis=0) + 1e-9
    peak_kw = np.max([result.run.stations["peak_kw"] for result in ample], axis=0)
    peak_plugs = np.rint(peak_kw / (scenario.battery or Battery()).charge_kw).astype(int).clip(min=1)

    def with_plugs(count: int) -> Scenario:
        return scenario.replace(station_plugs=peak_plugs if count == peak_plugs.sum() else apportion(count, energy_kwh))

    def is_enough(count: int) -> bool:
        results = demands.play(with_plugs(count), f"trying {count:,} plugs")
        pairs = list(zip(results, ample, strict=True))
        if any(few.mean("final_charge") < many.mean("final_charge") - _MAX_CHARGE_LOSS for few, many in pairs):
            return False
        if target:
            return target.met_by(*results)
        return all(few.mean("score_s") <= _MAX_SCORE_RATIO * many.mean("score_s") for few, many in pairs)

    return with_plugs(smallest_count(is_enough, 0, int(peak_plugs.sum())))

"""How few plugs will do, and where."""

import numpy as np

from mmdp_gym import Battery, Scenario
from mmdp_lab.planning.sizing import Demands, Target, fewest
from mmdp_policies.dispatchers.rebalancers.base import apportion

_LONGER_WAIT = 1.02  # without a target: what fewer plugs may cost, against a plug for every vehicle
_LOWER_CHARGE = 0.1  # of a battery, at an episode's end. Episodes start full, which must not stand in for plugs


def with_ample_plugs(world: Scenario) -> Scenario:
    return world.replace(station_plugs=world.n_vehicles)


def with_fewest_plugs(world: Scenario, demands: Demands, target: Target | None) -> Scenario:
    """They are shared out by the energy that each station gives when it has plugs to spare."""
    ample = demands.play(with_ample_plugs(world), "charging with plugs to spare")
    energy = np.sum([result.run.stations["energy_kwh"] for result in ample], axis=0) + 1e-9
    in_use = (
        np.max([result.run.stations["peak_kw"] for result in ample], axis=0) / (world.battery or Battery()).charge_kw
    )
    enough = np.rint(in_use).astype(int).clip(min=1)

    def with_plugs(count: int) -> Scenario:
        return world.replace(station_plugs=enough if count == enough.sum() else apportion(count, energy))

    def is_enough(count: int) -> bool:
        results = demands.play(with_plugs(count), f"trying {count:,} plugs")
        pairs = list(zip(results, ample, strict=True))
        if any(few.mean("final_charge") < many.mean("final_charge") - _LOWER_CHARGE for few, many in pairs):
            return False
        if target:
            return target.met_by(*results)
        return all(few.mean("score_s") <= _LONGER_WAIT * many.mean("score_s") for few, many in pairs)

    return with_plugs(fewest(is_enough, 0, int(enough.sum())))

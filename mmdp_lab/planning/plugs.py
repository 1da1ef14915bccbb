"""This module finds how few charging plugs a fleet needs, and at which stations they should be."""

import numpy as np

from mmdp_gym import Battery, Scenario
from mmdp_lab.planning.boundary import find_boundary
from mmdp_lab.planning.sizing import PRECISION, Judge
from mmdp_lab.results.result import Result
from mmdp_lab.results.targets import Target
from mmdp_policies.dispatchers.rebalancers.base import apportion

_MAX_SCORE_RATIO = 1.02  # relative to the score with ample plugs; set by hand
_MAX_CHARGE_LOSS = 0.1  # as a share of a battery at an episode's end; set by hand
_FIRST_GUESS = 4  # The search starts at this multiple of the plugs that would be enough if they never stood idle.


def with_ample_plugs(scenario: Scenario) -> Scenario:
    """Give every station a plug for each vehicle, so that no vehicle ever queues."""
    return scenario.replace(station_plugs=scenario.n_vehicles)


def _strain(results: list[Result], ample: list[Result], target: Target | None) -> float:
    """Return a figure that is at most 1 if the plugs behind these results are enough."""
    pairs = list(zip(results, ample, strict=True))
    charge_loss = max(many.mean("final_charge") - few.mean("final_charge") for few, many in pairs)
    if target:
        return max(target.strain(*results), charge_loss / _MAX_CHARGE_LOSS)
    score_ratio = max(few.mean("score_s") / max(many.mean("score_s"), 1e-9) for few, many in pairs)
    return max(score_ratio / _MAX_SCORE_RATIO, charge_loss / _MAX_CHARGE_LOSS)


def with_fewest_plugs(scenario: Scenario, judge: Judge, target: Target | None, most: float = np.inf) -> Scenario | None:
    """Return the scenario with the fewest plugs that are enough under every condition, or None if ``most`` are not.

    Plugs are shared out in proportion to the energy that each station delivers when it has ample plugs. They are enough
    if the target is met or, without a target, if the score stays close to that with ample plugs. The batteries must
    also end an episode nearly as full as with ample plugs. Episodes start fully charged, and without this rule that
    initial charge would stand in for plugs.
    """
    ample = judge.play(with_ample_plugs(scenario), "charging with plugs to spare")
    charge_kw = (scenario.battery or Battery()).charge_kw
    energy_kwh = np.sum([result.run.stations["energy_kwh"] for result in ample], axis=0) + 1e-9
    peak_kw = np.max([result.run.stations["peak_kw"] for result in ample], axis=0)
    peak_plugs = np.rint(peak_kw / charge_kw).astype(int).clip(min=1)

    def with_plugs(count: float) -> Scenario:
        plugs = peak_plugs if count == peak_plugs.sum() else apportion(int(count), energy_kwh)
        return scenario.replace(station_plugs=plugs)

    def strain_of(count: float) -> float:
        results = judge.play(with_plugs(count), f"trying {count:,.0f} plugs")
        if (strain := _strain(results, ample, target)) <= 1:
            judge.on_success(with_plugs(count), results[0])
        return strain

    never_idle = max(result.mean("charged_kwh") for result in ample) / charge_kw / (scenario.horizon_s / 3600)
    first = most if most < np.inf else round(_FIRST_GUESS * never_idle)
    found = find_boundary(strain_of, first, 1, min(most, int(peak_plugs.sum())), PRECISION)
    return with_plugs(found.enough) if found else None

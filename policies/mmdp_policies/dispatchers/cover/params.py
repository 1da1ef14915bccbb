"""This module holds every tuned number of the policy ``cover``."""

from dataclasses import astuple, dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import check_count, check_number


def _number(default: float, low: float, high: float) -> Any:
    return field(default=default, metadata={"low": low, "high": high})


@dataclass(frozen=True)
class CoverParams:
    """These are the numbers of ``cover``, which are the same for every city. Each is also an option of the policy.

    docs/mathematics.md gives the equation in which each number stands. *Searched* numbers were found by
    ``benchmarks/cover_search.py``, on generated towns and on the history of real cities.

    Parameters
    ----------
    levels
        How many sizes of neighbourhood each demand point has, from 1 to 16. Set by hand: more gain little, and cost
        time.
    neighbourhoods, most_neighbourhoods
        The first level has as many neighbourhoods as there are stations, but within these two limits, each from 1 to
        4,096. Set by hand, to bound the time of a decision.
    points_each
        The demand is represented by this many points for each of those, from 1 to 100. Set by hand: fewer miss
        stations.
    thinning
        Each level has this many times fewer neighbourhoods than the one before, from 1 to 10. Set by hand: about the
        factor by which they grow.
    lead, turnover_share
        A neighbourhood must do without help for ``lead`` times the drive from its edge, plus ``turnover_share`` times
        the time in which each vehicle gets one request. From 0.01 to 100, and from 0 to 10. Searched.
    far_lead
        What the largest neighbourhoods add to ``lead``, from 0 to 100. The others add it in proportion to their reach.
        Searched.
    longest_turnover_s
        The time in which each vehicle gets one request counts as at most so many seconds, from 1 to 1e6. Searched.
    weight
        What a second of a future customer's wait counts, from 0 to 100. The model gives 1. Searched.
    least_ratio
        The least factor by which one more vehicle lowers the chance of running out, from 0.001 to 1. Searched.
    lateness
        A vehicle that arrives after the horizon still counts, for this many times the geometric mean of the drives from
        the edge of its neighbourhood and of the smallest ones. From 0 to 100. Searched.
    place_smoothing
        Differences in driving below this many mean trips do not count in the worth of a place, from 0.01 to 100.
        Searched.
    listed
        The most stations that one vehicle chooses from, from 1 to 1,000. Set by hand: more gain little, and cost time.
    notice
        An occupied vehicle chooses its station once its drop-off is within the decision interval plus the time of this
        many requests, from 0 to 1e6. Set by hand: it saves time in large fleets, and leaves small ones alone.
    taper
        How much a long pickup is discounted, since it is often handed to another vehicle later. From 0 to 100.
        Searched.
    ageing
        If not all can be served, each second that a customer has waited counts this much in their favour, from 0 to
        100. Set by hand: small, but enough that nobody waits for ever. It is not used if customers give up.
    charge_value
        The seconds of waiting that an empty vehicle causes in a second in which it does not charge, from 0 to 100.
        Searched.
    charge_trips
        That value falls by the factor e for so many mean trips of spare range, from 0.01 to 1,000. What is left of it
        at a full battery is then subtracted. Searched.
    low_trips, low_share
        A vehicle is low, and must go to a plug and stay, with less spare range than ``low_trips`` mean trips and than
        ``low_share`` of the most that it can have at that station. From 0 to 1,000, and from 0 to 1. The first was
        searched. The second is set by hand, so that a vehicle with a small battery is not low all the time.
    memory_s
        The seconds in which today's requests and speeds fade by the factor e, from 1 to 1e6. Set by hand: about
        as long as a surge lasts.
    prior_requests
        History counts as this many of today's requests, from 1 to 1e6. Set by hand: a day's demand is then taken to
        vary by about a fifth.
    evidence_threshold
        The log-likelihood ratio at which half of a place's excess of requests is believed, from 0 to 100. Set by hand:
        chance gives 3 in under one case in a hundred.

    Raises
    ------
    InputError
        If a number is out of its range.

    Examples
    --------
    >>> import mmdp_policies
    >>> mmdp_policies.make("cover", "paper", taper=0).params == CoverParams(taper=0)
    True
    """

    levels: int = _number(6, 1, 16)
    neighbourhoods: int = _number(96, 1, 4096)
    most_neighbourhoods: int = _number(384, 1, 4096)
    points_each: int = _number(3, 1, 100)
    thinning: float = _number(2.0, 1, 10)
    lead: float = _number(0.26, 0.01, 100)
    turnover_share: float = _number(0.13, 0, 10)
    far_lead: float = _number(0.17, 0, 100)
    longest_turnover_s: float = _number(12_800.0, 1, 1e6)
    weight: float = _number(1.4, 0, 100)
    least_ratio: float = _number(0.05, 0.001, 1)
    lateness: float = _number(2.4, 0, 100)
    place_smoothing: float = _number(0.33, 0.01, 100)
    listed: int = _number(5, 1, 1000)
    notice: float = _number(100.0, 0, 1e6)
    taper: float = _number(0.7, 0, 100)
    ageing: float = _number(0.1, 0, 100)
    charge_value: float = _number(0.33, 0, 100)
    charge_trips: float = _number(1.6, 0.01, 1000)
    low_trips: float = _number(3.9, 0, 1000)
    low_share: float = _number(0.7, 0, 1)
    memory_s: float = _number(3600.0, 1, 1e6)
    prior_requests: float = _number(30.0, 1, 1e6)
    evidence_threshold: float = _number(3.0, 0, 100)

    def __post_init__(self) -> None:
        for number in fields(self):
            check: Any = check_count if number.type is int else check_number
            object.__setattr__(self, number.name, check(number.name, getattr(self, number.name), **number.metadata))


PARAM_NAMES = [number.name for number in fields(CoverParams)]
# Compiled code reads the numbers from a record, which also has the price of a kilometre.
_RECORD = np.dtype([(name, "f8") for name in [*PARAM_NAMES, "km_price_s"]])
Numbers = Any  # one such record


def as_records(n_rows: int, params: CoverParams, km_price_s: float) -> NDArray[np.void]:
    """Repeat the numbers for each episode of a batch, so that an agent can change them for one episode."""
    return np.array([(*astuple(params), km_price_s)] * n_rows, _RECORD)

"""This module holds the statistics of the past that a dispatcher is allowed to know."""

from dataclasses import dataclass

from mmdp_gym.errors import check_number
from mmdp_gym.world.demand import Demand


@dataclass(frozen=True)
class History:
    """A history holds the statistics from which the paper computes τ, the number of vehicles a station should get.

    `mmdp_policies.warm_up` observes these statistics by simulation. A dispatch time is the planned time from a new
    order until the vehicle reaches its target, including any drop-off on the way.

    Parameters
    ----------
    demand : Demand
        The request rates, and the probabilities of origins and destinations.
    theta_c : float
        The mean dispatch time to a customer, in seconds. It must be above 0.
    theta_s : float
        The mean dispatch time to a station, in seconds. It must be above 0.
    theta_s_vacant : float
        The mean dispatch time to a station over vacant vehicles alone, in seconds. It must be at least 0.
    occupancy : float
        The share of the time in which a vehicle carries a customer, from 0 to 1.

    Raises
    ------
    InputError
        If a number is outside its range.
    """

    demand: Demand
    theta_c: float
    theta_s: float
    theta_s_vacant: float
    occupancy: float

    def __post_init__(self) -> None:
        check_number("theta_c", self.theta_c, above=True)
        check_number("theta_s", self.theta_s, above=True)
        check_number("theta_s_vacant", self.theta_s_vacant)
        check_number("occupancy", self.occupancy, 0, 1)

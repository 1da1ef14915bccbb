"""What a dispatcher may know of the past."""

from dataclasses import dataclass

from mmdp_gym.errors import check_number
from mmdp_gym.world.demand import Demand


@dataclass(frozen=True)
class History:
    """The statistics behind the paper's τ. `mmdp_policies.warm_up` observes them.

    Parameters
    ----------
    demand
        The request rate, p(origin) and p(destination).
    theta_c
        Mean dispatch time to a customer, in seconds.
    theta_s
        Mean dispatch time to a station.
    theta_s_vacant
        The same, of vacant vehicles alone.
    occupancy
        The share of time that a vehicle carries someone.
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

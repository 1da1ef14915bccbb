"""What a fleet costs and earns."""

import dataclasses
from dataclasses import dataclass

from mmdp_gym.errors import check_number


@dataclass(frozen=True)
class Prices:
    """In any one currency, each at least 0.

    Parameters
    ----------
    vehicle_day, station_day, plug_day
        Of having one for a day.
    km, kwh
        Of a kilometre driven, and of the energy that is used.
    fare, fare_km
        What a ride earns, and each of its kilometres.
    """

    vehicle_day: float = 0.0
    station_day: float = 0.0
    plug_day: float = 0.0
    km: float = 0.0
    kwh: float = 0.0
    fare: float = 0.0
    fare_km: float = 0.0

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            object.__setattr__(self, name, check_number(f"The price {name}", value))

"""This module describes what a fleet costs to run and what its rides earn."""

from dataclasses import asdict, dataclass

from mmdp_gym.errors import check_number
from mmdp_gym.world.limits import MAX_AMOUNT


@dataclass(frozen=True)
class Prices:
    """Prices add cost, revenue and profit to an episode's metrics. They do not change the reward.

    All prices are in one currency of your choice, and each must be from 0 to 1e12. Daily prices are not charged for
    days of the horizon that come after a replay's last day.

    Parameters
    ----------
    vehicle_day : float, default 0
        The cost of one vehicle for 24 hours.
    station_day : float, default 0
        The cost of one station for 24 hours.
    plug_day : float, default 0
        The cost of one charging plug for 24 hours. With batteries but no ``station_plugs``, one plug is counted for
        each vehicle.
    km : float, default 0
        The cost of a kilometre driven, with or without a customer.
    kwh : float, default 0
        The cost of a kWh used for driving. It has no effect unless the scenario has a `Battery`.
    fare : float, default 0
        The revenue from each customer who is picked up.
    fare_km : float, default 0
        The revenue from each kilometre driven with a customer.
    battery_kwh_day : float, default 0
        The cost of one kWh of battery capacity for 24 hours, which is paid for the `Battery` of every vehicle.

    Raises
    ------
    InputError
        If a price is not a number in that range.
    """

    vehicle_day: float = 0.0
    station_day: float = 0.0
    plug_day: float = 0.0
    km: float = 0.0
    kwh: float = 0.0
    fare: float = 0.0
    fare_km: float = 0.0
    battery_kwh_day: float = 0.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            object.__setattr__(self, name, check_number(f"The price {name}", value, 0, MAX_AMOUNT))

    def __repr__(self) -> str:
        # A scenario's fingerprint digests this text, so a price that earlier releases lack appears only if it is set.
        shown = [f"{name}={value!r}" for name, value in asdict(self).items() if value or name != "battery_kwh_day"]
        return f"{type(self).__qualname__}({', '.join(shown)})"

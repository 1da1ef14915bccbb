"""This module describes the battery that each vehicle of a scenario carries."""

from dataclasses import asdict, dataclass

from mmdp_gym.errors import check_number


@dataclass(frozen=True)
class Battery:
    """A battery drains with the distance driven, and charges while its vehicle stands at its station.

    Every episode starts with full batteries. A full battery must last for the longest job on the map: the drive from a
    station to a customer, the ride, and the drive on to any station. An environment refuses a smaller battery. With
    ``destinations_known``, only the rides that the demand, the recorded days and the surges can produce count.

    Parameters
    ----------
    capacity_kwh : float, default 0.5
        The energy in a full battery, in kWh. It must be above 0.
    kwh_per_km : float, default 0.025
        The energy that a kilometre of driving takes, in kWh. It must be above 0.
    charge_kw : float, default 0.5
        The charging power, in kW. It must be above 0.

    Raises
    ------
    InputError
        If a value is not a finite number above 0.
    """

    capacity_kwh: float = 0.5
    kwh_per_km: float = 0.025
    charge_kw: float = 0.5

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            object.__setattr__(self, name, check_number(name, value, above=True))

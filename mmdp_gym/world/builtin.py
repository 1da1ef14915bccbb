"""This module defines the built-in scenarios, and finds a scenario by its name or folder."""

import base64
import os
import tempfile
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym.errors import InputError, unknown
from mmdp_gym.files import PathLike
from mmdp_gym.world.battery import Battery
from mmdp_gym.world.city import generate_city
from mmdp_gym.world.demand import Demand
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.scenario import Scenario

ScenarioLike = Scenario | PathLike
_BLOCK_M = 130.0
_BUSY_WEIGHT = 10.0  # the demand at a node of a busy area, relative to the other nodes
_TEXT_PREFIX = "scenario in base64:"
_FILES = ("scenario.toml", "arrays.npz")


def _paper() -> Scenario:
    """Build the 4×4 grid of Goto and Ohzeki's paper.

    The paper publishes no map, so the block length, the stations and the busy areas are fitted to its waiting times.
    Stations stand at every other crossing. Most rides start in the north-west quarter and end in the north-east one.
    """
    network = RoadNetwork.grid(4, 4, _BLOCK_M, segments=4, speed_m_s=4.0)
    x, y = network.positions.T / _BLOCK_M
    stations = np.flatnonzero((x % 1 == 0) & (y % 1 == 0) & ((x + y) % 2 == 0))
    origins = np.where((x <= 2) & (y >= 2), _BUSY_WEIGHT, 1.0)
    destinations = np.where((x >= 2) & (y >= 2), _BUSY_WEIGHT, 1.0)
    demand = Demand(np.array([1 / 50]), origins, destinations)
    return Scenario(network, stations.astype(np.int32), demand, n_vehicles=6, horizon_s=10_000.0)


def _constrained() -> Scenario:
    """Build the paper's grid with station capacities, batteries, impatient customers and a boarding time."""
    battery = Battery(capacity_kwh=0.15, kwh_per_km=0.025, charge_kw=0.4)
    return _paper().replace(n_vehicles=8, station_capacity=1, battery=battery, patience_s=180, boarding_s=10)


BUILT_IN: dict[str, Callable[[], Scenario]] = {
    "paper": _paper,
    "paper-low": lambda: _paper().replace(request_interval_s=60),
    "paper-high": lambda: _paper().replace(request_interval_s=40),
    "constrained": _constrained,
    "city": generate_city,
}


@cache
def _built_in(name: str) -> Scenario:
    return BUILT_IN[name]().replace(name=name)


def as_text(scenario: Scenario) -> str:
    """Encode a scenario's saved files as one line of text for an environment's spec. `load_scenario` reads it."""
    with tempfile.TemporaryDirectory() as folder:
        scenario.save(folder)
        return _TEXT_PREFIX + ",".join(base64.b64encode(Path(folder, name).read_bytes()).decode() for name in _FILES)


@lru_cache(maxsize=2)
def _from_text(text: str) -> Scenario:
    """Decode the text that `as_text` returned."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            for name, part in zip(_FILES, text.removeprefix(_TEXT_PREFIX).split(","), strict=True):
                Path(folder, name).write_bytes(base64.b64decode(part))
        except ValueError:
            raise InputError("The scenario in this environment's spec is damaged. Record it again.") from None
        return load_scenario(Path(folder))


def load_scenario(scenario: ScenarioLike = "paper", **changes: Any) -> Scenario:
    """Return a built-in or saved scenario, optionally with some of its fields changed.

    Parameters
    ----------
    scenario : str, path or Scenario, default "paper"
        A built-in name, a folder that `Scenario.save` or ``mmdp import`` wrote, the ``scenario.toml`` in such a folder,
        or a `Scenario`. The built-in names are ``"paper"``, ``"paper-low"``, ``"paper-high"``, ``"constrained"`` and
        ``"city"``. A saved scenario of the same name in the working directory takes the place of a built-in one.
    **changes
        New values for the scenario's fields, as `Scenario.replace` takes them.

    Returns
    -------
    Scenario
        The scenario with the changes applied.

    Raises
    ------
    InputError
        If there is no such scenario, its files are damaged, or a change is not valid.

    Examples
    --------
    >>> load_scenario("paper-low", n_vehicles=8)
    Scenario('paper-low', 8 vehicles, 13 stations, 145 nodes, 10,000 s)
    """
    if isinstance(scenario, Scenario):
        return scenario.replace(**changes)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario must be a name, a folder or a Scenario, not {scenario!r}.")
    if isinstance(scenario, str) and scenario.startswith(_TEXT_PREFIX):
        return _from_text(scenario).replace(**changes)
    if isinstance(scenario, str) and scenario in BUILT_IN and not Path(scenario, "scenario.toml").exists():
        return _built_in(scenario).replace(**changes)
    if not Path(scenario).exists():
        raise InputError(f"{unknown('scenario', str(scenario), BUILT_IN)} Or give a saved scenario's folder.")
    from mmdp_gym.world.storage import load_folder  # pydantic is slow to import

    return load_folder(scenario, Scenario).replace(**changes)

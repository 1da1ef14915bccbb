"""A plan must meet its target under several conditions: the scenario as it is, and each what-if.

A what-if speaks of the stations of the scenario as it was given. Siting renumbers, renames and removes stations, so
this module finds them again by their nodes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mmdp_gym import InputError, Outage, Scenario, Surge
from mmdp_gym.world.scenario import station_numbers
from mmdp_lab.running.changes import WhatIf

_DECIDED = {"n_vehicles", "stations", "station_names", "network", "demand", "request_interval_s", "replay", "past"}
_PER_STATION = ("station_capacity", "station_plugs")


def _closed_nodes(scenario: Scenario, outage: Outage) -> list[int]:
    """Return the nodes of the stations that an outage lists. It lists none if it only gives their count."""
    if isinstance(outage.stations, int):
        return []
    return scenario.stations[station_numbers(scenario, outage.stations)].tolist()


def relocated_outages(scenario: Scenario, nodes: Sequence[int], ids: Sequence[int | str]) -> list[Outage]:
    """Return the scenario's outages for new stations, which stand at ``nodes`` and have these numbers or names."""
    ids_by_node = dict(zip(nodes, ids, strict=True))
    return [
        replace(outage, stations=[ids_by_node[node] for node in closed])
        if (closed := _closed_nodes(scenario, outage))
        else outage
        for outage in scenario.outages
    ]


def _at_node(scenario: Scenario, surge: Surge) -> Surge:
    """Give a surge that names a station that station's node, so that it stays in place if the station goes."""
    if not isinstance(surge.node, str):
        return surge
    return replace(surge, node=int(scenario.stations[station_numbers(scenario, [surge.node])[0]]))


class Conditions:
    """This class applies the what-ifs to candidate plans for a ``scenario``.

    Attributes
    ----------
    what_ifs
        The what-ifs by their labels.
    closed_nodes
        The nodes of the stations that an outage lists under any condition. A plan must keep these stations.
    fewest_vehicles
        The smallest fleet that has all the vehicles which the outages take.

    Raises
    ------
    InputError
        If a what-if is invalid, or changes what the plan decides. ``resites`` says whether that includes the stations.
    """

    def __init__(self, scenario: Scenario, what_ifs: dict[str, WhatIf], resites: bool) -> None:
        self.what_ifs = what_ifs
        self._resites = resites
        for label, (_, changes) in what_ifs.items():
            listed = {name for name in _PER_STATION if resites and hasattr(changes.get(name), "__len__")}
            if decided := (changes.keys() & _DECIDED) | listed:
                raise InputError(
                    f"The what-if {label} changes {min(decided)}, which a plan decides on. Use --set for that."
                )
        self._as_given = [scenario.replace(**what_if.changes) for what_if in what_ifs.values()]
        cases = (scenario, *self._as_given)
        self.closed_nodes = [node for case in cases for outage in case.outages for node in _closed_nodes(case, outage)]
        taken = [outage.vehicles for case in cases for outage in case.outages]
        self.fewest_vehicles = max([1, *(own if isinstance(own, int) else max(own, default=0) + 1 for own in taken)])

    def _changes_for(self, candidate: Scenario, changes: dict[str, Any], as_given: Scenario) -> dict[str, Any]:
        changes = dict(changes)
        if self._resites and "outages" in changes:
            changes["outages"] = relocated_outages(as_given, candidate.stations.tolist(), range(candidate.n_stations))
        if self._resites and "surges" in changes:
            changes["surges"] = [_at_node(as_given, surge) for surge in as_given.surges]
        return changes

    def scenarios(self, candidate: Scenario) -> list[Scenario]:
        """Return the candidate as it is, followed by the candidate under each what-if."""
        cases = zip(self.what_ifs.values(), self._as_given, strict=True)
        return [
            candidate,
            *(candidate.replace(**self._changes_for(candidate, own.changes, given)) for own, given in cases),
        ]

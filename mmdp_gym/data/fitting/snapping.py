"""Move trips and stations to the nearest nodes of a network."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mmdp_gym.data.fitting.demand import Requests, busiest_stations
from mmdp_gym.data.geo import places
from mmdp_gym.data.stations.reading import Stations
from mmdp_gym.data.trips.reading import Trips
from mmdp_gym.errors import InputError
from mmdp_gym.world.network import RoadNetwork

LESS_BUSY = "less busy than those kept"


@dataclass
class Snapper:
    """The snapper finds the nodes of points. A point farther than ``snap_m`` metres from every node is off the map."""

    network: RoadNetwork
    snap_m: float

    def nodes(self, degrees: NDArray[np.float64]) -> NDArray[np.int32]:
        """Return the nearest node to each of the (n, 2) points, or -1 for a point that is off the map."""
        points = np.nan_to_num(places.transform(degrees, places.DEGREES, self.network.crs), posinf=1e12, neginf=1e12)
        nodes = KDTree(self.network.positions).query(points, distance_upper_bound=self.snap_m, workers=-1)[1]
        return np.where(nodes < self.network.n_nodes, nodes, -1).astype(np.int32)

    def advice(self, degrees: NDArray[np.float64]) -> str:
        """Explain the likeliest reason why some of the points are off the map, and how to fix it."""
        sample = degrees[:: len(degrees) // 5000 + 1]
        on_map = self.nodes(sample) >= 0
        if (self.nodes(sample[:, ::-1]) >= 0).mean() > max(0.2, on_map.mean()):
            return f"Latitude and longitude look swapped, in them or in the network. {places.SWAP_FIX}"
        if on_map.all() or (replace(self, snap_m=2 * self.snap_m).nodes(sample[~on_map]) >= 0).mean() > 0.7:
            return "They lie just beyond --snap from the nearest node. Raise it, or give a finer network."
        if on_map.any():
            return "The network covers only a part of their area. Give a larger one, or use --network osm."
        nodes = places.transform(self.network.positions, self.network.crs, places.DEGREES)
        here, there = ("({:.3f}, {:.3f})".format(*np.median(points, axis=0)) for points in (sample, nodes))
        return f"They are around {here}, and the network is around {there}. Check the city of each file, and --crs."

    def missed(self, what: str, degrees: NDArray[np.float64]) -> InputError:
        """Make the error for points that are all off the map. ``what`` names one such point, as in "trip"."""
        return InputError(f"No {what} lies within {self.snap_m:g} m of the network. {self.advice(degrees)}")

    def snap_trips(self, trips: Trips) -> tuple[Trips, Requests]:
        """Drop the trips that are off the map, and return the rest both as `Trips` and as requests between nodes."""
        nodes = np.column_stack([self.nodes(trips.origins), self.nodes(trips.destinations)])
        if trips.zones:
            trips.zones.assign_nodes(nodes, trips.starts, self.network, self.snap_m)
        off = nodes.min(axis=1) < 0
        if off.all():
            raise self.missed("trip", trips.origins)
        days = trips.starts.astype("datetime64[D]")
        durations_s = np.full(len(days), np.nan, np.float32) if trips.durations_s is None else trips.durations_s
        times_s = (trips.starts - days) / np.timedelta64(1, "s")
        requests = Requests(days, times_s, nodes[:, 0], nodes[:, 1], durations_s)
        return trips.without(off, "off the map"), requests.where(~off)

    def snap_stations(
        self, listed: Stations, history: Requests, max_stations: int, capacity: bool, notes: list[str]
    ) -> dict[str, Any]:
        """Put the busiest stations of a file on nodes, and return them as keyword arguments of `Scenario`.

        Stations at one node are merged. They get the name that is first in the alphabet, and the sum of their
        capacities.
        """
        nodes = self.nodes(listed.positions)
        if (nodes < 0).all():
            raise self.missed("station", listed.positions)
        distinct = np.unique(nodes[nodes >= 0])
        chosen = distinct[busiest_stations(self.network, distinct, history.origins, max_stations)]
        left_out = listed.dropped | {
            "off the map": int((nodes < 0).sum()) + listed.dropped.get("off the map", 0),
            "merged with another at one node": int((nodes >= 0).sum()) - len(distinct),
            LESS_BUSY: len(distinct) - len(chosen) + listed.dropped.get(LESS_BUSY, 0),
        }
        if any(left_out.values()):
            notes.append(f"Stations left out ({places.listing({k: n for k, n in left_out.items() if n})}).")
        rows = [np.flatnonzero(nodes == node) for node in chosen]
        capacities = np.array([listed.capacity[group].sum() for group in rows])
        if capacity and not (capacities >= 0).all():
            raise _capacity_error(listed, np.hstack(rows))
        names = tuple(min(listed.names[k] or listed.ids[k] for k in group) for group in rows)
        limits = capacities.clip(max=2**30).astype(int) if capacity else None
        return {"stations": chosen, "station_names": names, "station_capacity": limits}


def _capacity_error(listed: Stations, rows: NDArray[np.intp]) -> InputError:
    lacking = rows[~(listed.capacity[rows] >= 0)]
    if np.isnan(listed.capacity).all():
        return InputError(
            "--capacity needs a capacity for every station, and no column of the station file gives one. "
            "If one does, name it with --column station_capacity=NAME. Otherwise leave --capacity out."
        )
    return InputError(
        f"--capacity needs a capacity for every station, and {len(lacking):,} have none, such as "
        f"{listed.names[lacking[0]] or listed.ids[lacking[0]]!r}. Fill them in, or leave --capacity out."
    )

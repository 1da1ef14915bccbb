"""Putting trips and stations on a network's nodes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mmdp_gym.data.fitting.demand import Requests, busiest
from mmdp_gym.data.geo import places
from mmdp_gym.data.stations.reading import Stations
from mmdp_gym.data.trips.reading import Trips
from mmdp_gym.errors import InputError
from mmdp_gym.world.network import RoadNetwork


@dataclass
class Snapper:
    network: RoadNetwork
    snap_m: float

    def nodes(self, degrees: NDArray[np.float64]) -> NDArray[np.int32]:
        """The nearest node to each point, or -1 if none is near enough."""
        points = np.nan_to_num(places.transform(degrees, places.DEGREES, self.network.crs), posinf=1e12, neginf=1e12)
        nodes = KDTree(self.network.positions).query(points, distance_upper_bound=self.snap_m, workers=-1)[1]
        return np.where(nodes < self.network.n_nodes, nodes, -1).astype(np.int32)

    def advice(self, degrees: NDArray[np.float64]) -> str:
        """The likely reason why points miss the network, and its fix."""
        nodes = places.transform(self.network.positions, self.network.crs, places.DEGREES)
        sample = degrees[:: len(degrees) // 5000 + 1]
        if (self.nodes(sample[:, ::-1]) >= 0).mean() > max(0.2, (self.nodes(sample) >= 0).mean()):
            return f"Latitude and longitude look swapped, in them or in the network. {places.SWAP_FIX}"
        missing = sample[self.nodes(sample) < 0]
        if not len(missing) or (replace(self, snap_m=2 * self.snap_m).nodes(missing) >= 0).mean() > 0.7:
            return "They lie just beyond --snap from the nearest node. Raise it, or give a finer network."
        here, there = ("({:.3f}, {:.3f})".format(*np.median(points, axis=0)) for points in (sample, nodes))
        if (self.nodes(sample) >= 0).any():
            return "The network covers only a part of their area. Give a larger one, or use --network osm."
        return f"They are around {here}, and the network is around {there}. Check the city of each file, and --crs."

    def missed(self, what: str, degrees: NDArray[np.float64]) -> InputError:
        return InputError(f"No {what} lies within {self.snap_m:g} m of the network. {self.advice(degrees)}")

    def requests(self, trips: Trips) -> tuple[Trips, Requests]:
        nodes = np.column_stack([self.nodes(trips.origins), self.nodes(trips.destinations)])
        if trips.zones:
            trips.zones.spread(nodes, trips.starts, self.network, self.snap_m)
        off = nodes.min(axis=1) < 0
        if off.all():
            raise self.missed("trip", trips.origins)
        days = trips.starts.astype("datetime64[D]")
        durations_s = np.full(len(days), np.nan, np.float32) if trips.durations_s is None else trips.durations_s
        times_s = (trips.starts - days) / np.timedelta64(1, "s")
        requests = Requests(days, times_s, nodes[:, 0], nodes[:, 1], durations_s)
        return trips.without(off, "off the map"), requests.where(~off)

    def stations(
        self, listed: Stations, history: Requests, most: int, capacity: bool, notes: list[str]
    ) -> dict[str, Any]:
        """Stations at one node become one, with the first name in the alphabet and all their places."""
        nodes = self.nodes(listed.positions)
        if (nodes < 0).all():
            raise self.missed("station", listed.positions)
        distinct = np.unique(nodes[nodes >= 0])
        chosen = distinct[busiest(self.network, distinct, history.origins, most)]
        left_out = listed.dropped | {
            "off the map": int((nodes < 0).sum()) + listed.dropped.get("off the map", 0),
            "merged with another at one node": int((nodes >= 0).sum()) - len(distinct),
            "less busy than those kept": len(distinct) - len(chosen),
        }
        if any(left_out.values()):
            notes.append(f"Stations left out ({places.listing({k: n for k, n in left_out.items() if n})}).")
        rows = [np.flatnonzero(nodes == node) for node in chosen]
        room = np.array([listed.capacity[at].sum() for at in rows])
        if capacity and not (room >= 0).all():
            raise _lacking_capacity(listed, np.hstack(rows))
        names = tuple(min(listed.names[k] or listed.ids[k] for k in at) for at in rows)
        return {
            "stations": chosen,
            "station_names": names,
            "station_capacity": room.clip(max=2**30).astype(int) if capacity else None,
        }


def _lacking_capacity(listed: Stations, rows: NDArray[np.intp]) -> InputError:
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

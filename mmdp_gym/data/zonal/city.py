"""Turn the demand and the travel times between zones into a scenario, with a node and a station for each zone."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial.distance import cdist

from mmdp_gym.data.fitting.demand import DETOUR, fleet_for
from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.units import check_speed
from mmdp_gym.data.stations.reading import Stations
from mmdp_gym.data.zonal.layout import fitted_positions, separated
from mmdp_gym.errors import InputError
from mmdp_gym.world import limits
from mmdp_gym.world.demand import Demand
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.provenance import Provenance
from mmdp_gym.world.scenario import Scenario

MAX_ZONES = 1000  # the quickest routes of a full matrix take a time that is cubic in this
_SPEED_M_S = 6.0  # a taxi's in a city
_NEAR_EDGES = 200
_FAR_EDGES = 55  # with the near ones, the 255 edges that may leave a node
_SAMPLED_TRIPS = 40_000  # in each period; 24 periods then stay below a million
_NOTEWORTHY_CHANGE = 0.01  # of a drive's time


class ZonalCity(NamedTuple):
    """This record holds what the files say about a city of zones.

    Attributes
    ----------
    zones
        The id or the name of each zone.
    times_s
        The (zones, zones) time of a drive from the row's zone to the column's. It is NaN or 0 where it is not known.
    rates
        The (periods, zones, zones) requests per second, for 1 period or for each of 24 hours.
    horizon_s
        The length of an episode.
    n_vehicles
        The size of the fleet, if the files give one.
    """

    zones: Sequence[str]
    times_s: NDArray[np.float64]
    rates: NDArray[np.float64]
    horizon_s: float
    n_vehicles: int | None = None


def some_of(zones: Sequence[str]) -> str:
    """List the first few zones for a message."""
    return ", ".join(repr(zone[:40]) for zone in zones[:5]) + (", ..." if len(zones) > 5 else "")


def check_zone_count(n_zones: int) -> None:
    if n_zones > MAX_ZONES:
        raise InputError(f"It has {n_zones:,} zones, and the limit is {MAX_ZONES:,}. Merge some, or use a part.")


def locate_zones(zones: Sequence[str], listed: Stations) -> tuple[NDArray[np.float64], str]:
    """Look the zones up in a station file, and return their positions in metres with the name of the projection."""
    degrees = listed.locate(zones)
    if lacking := list(compress(zones, np.isnan(degrees[:, 0]))):
        raise InputError(
            f"The station file has no position for {len(lacking):,} zone(s): {some_of(lacking)}. Add them, name the "
            "column of ids with --column station_id=NAME, or leave --stations out."
        )
    crs = places.local_crs(degrees)
    return places.transform(degrees, places.DEGREES, crs), crs


def typical_speed_m_s(positions: NDArray[np.float64], times_s: NDArray[np.float64]) -> float:
    """Estimate the median speed of the drives that have a time, from the straight lines between their zones."""
    straight_m = cdist(positions, positions)
    if not (usable := (times_s > 0) & (straight_m > 0)).any():
        raise InputError("The station file puts all the zones at one point. Mend it, or leave --stations out.")
    return float(np.median(DETOUR * straight_m[usable] / times_s[usable]))


def _edge_times_s(times_s: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """Return the time of the edge between each two zones, or 0 for no edge.

    A time of 0 counts as not known, because such an edge would be a shortcut for every route near it.
    """
    between = ~np.eye(len(times_s), dtype=bool)
    if n_zeros := int((between & (times_s == 0)).sum()):
        notes.append(f"{n_zeros:,} time(s) of 0 between different zones are taken as not known.")
    given_s = np.where(between & (times_s > 0), times_s, 0)
    edges_s = np.where(given_s > 0, given_s, given_s.T)
    if n_reversed := int((edges_s != given_s).sum()):
        notes.append(f"{n_reversed:,} pair(s) of zones have no time, and take that of the opposite direction.")
    return edges_s


def _connected_part(city: ZonalCity, notes: list[str]) -> ZonalCity:
    """Keep the zones that can all reach each other. Only zones without any requests may be left out."""
    parts = connected_components(csr_array(city.times_s), directed=False)[1]
    requests = city.rates.sum(axis=(0, 1)) + city.rates.sum(axis=(0, 2))
    kept = parts == np.bincount(parts, requests).argmax()
    if cut_off := list(compress(city.zones, ~kept & (requests > 0))):
        raise InputError(
            f"No travel time links {some_of(cut_off)} to the other zones, although trips start or end there. "
            "Add their times, or remove their trips."
        )
    if kept.sum() < 2:
        raise InputError("No travel time above 0 links the zone of the trips to another zone. Check the times.")
    if not kept.all():
        left_out = list(compress(city.zones, ~kept))
        notes.append(f"{len(left_out):,} zone(s) have no trips and no route, and are left out: {some_of(left_out)}.")
    if idle := list(compress(city.zones, kept & (requests == 0))):
        notes.append(f"No trip starts or ends in {len(idle):,} zone(s), which still get a station: {some_of(idle)}.")
    zones = list(compress(city.zones, kept))
    return city._replace(zones=zones, times_s=city.times_s[kept][:, kept], rates=city.rates[:, kept][:, :, kept])


def _within_degree_limit(edges_s: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """Where too many edges leave a zone, keep its quickest edges and an even choice of the others."""
    crowded = np.flatnonzero(np.count_nonzero(edges_s, axis=1) > _NEAR_EDGES + _FAR_EDGES)
    kept_s = edges_s.copy()
    for zone in crowded:
        heads = np.flatnonzero(edges_s[zone])
        far = heads[np.argsort(edges_s[zone, heads], kind="stable")][_NEAR_EDGES:]
        kept_s[zone, np.delete(far, np.linspace(0, len(far) - 1, _FAR_EDGES).astype(int))] = 0
    if len(crowded):
        notes.append(f"At most {_NEAR_EDGES + _FAR_EDGES} edges may leave a zone, so some long drives are not direct.")
    return kept_s


def _route_notes(given_s: NDArray[np.float64], routes_s: NDArray[np.float64]) -> list[str]:
    """Say how the quickest routes, which the vehicles take, differ from the given times."""
    notes = []
    timed = given_s > 0
    if n_untimed := int((~timed).sum()) - len(timed):
        notes.append(f"{n_untimed:,} pair(s) of zones have no time either way, and are driven through other zones.")
    changes = routes_s[timed] / given_s[timed] - 1
    for word, sizes in {"quicker": -changes, "slower": changes}.items():
        if len(large := sizes[sizes > _NOTEWORTHY_CHANGE]):
            notes.append(
                f"Vehicles take the quickest route, which leads through other zones for {len(large):,} of the "
                f"{len(changes):,} pairs. It is {large.mean():.0%} {word} than their given time on average."
            )
    return notes


def _network(
    edges_s: NDArray[np.float64],
    routes_s: NDArray[np.float64],
    located: tuple[NDArray[np.float64], str] | None,
    speed_m_s: float | None,
    notes: list[str],
) -> RoadNetwork:
    """Build the network, with lengths in proportion to the times. ``located`` is the result of `locate_zones`."""
    if speed_m_s is not None:
        check_speed(speed_m_s, notes)
    if located is None:
        speed_m_s = speed_m_s or _SPEED_M_S
        positions, crs = fitted_positions(speed_m_s * routes_s), ""
        notes.append("The zones' positions are invented to fit the travel times. --stations gives the real ones.")
    else:
        positions, crs = located
        speed_m_s = speed_m_s or typical_speed_m_s(positions, edges_s)
    notes.append(f"A drive's length is its time at {speed_m_s:.3g} m/s. --speed changes the lengths, and no time.")
    tails, heads = np.argwhere(edges_s).astype(np.int32).T
    times_s = edges_s[tails, heads]
    return RoadNetwork(separated(positions), tails, heads, speed_m_s * times_s, times_s, crs)


def _sampled_trips(rates: NDArray[np.float64]) -> NDArray[np.int32]:
    """List trips of (period, origin, destination) in the proportions of the rates, which is how `Demand` holds pairs.

    An origin's destinations are taken at evenly spaced quantiles, and every origin with requests gets at least one.
    """
    totals = rates.sum(axis=(1, 2))
    trips = []
    for period, origin in np.argwhere(rates.any(axis=2)):
        cumulative = rates[period, origin].cumsum()
        count = int(np.ceil(_SAMPLED_TRIPS * cumulative[-1] / totals[period]))
        destinations = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
        trips.append(np.column_stack([np.full(count, period), np.full(count, origin), destinations]))
    return np.vstack(trips).astype(np.int32)


def _demand(rates: NDArray[np.float64]) -> Demand:
    """Make the demand. An hour without requests still needs weights, and gets those of the whole day."""
    totals = rates.sum(axis=(1, 2))
    origins, destinations = (
        np.where(totals[:, None] > 0, weights, weights.sum(axis=0))
        for weights in (rates.sum(axis=2), rates.sum(axis=1))
    )
    return Demand(totals, origins, destinations, _sampled_trips(rates))


def zonal_scenario(
    city: ZonalCity, listed: Stations | None, n_vehicles: int | None, speed_m_s: float | None, notes: list[str]
) -> Scenario:
    """Make the scenario of a zonal city. The user's ``n_vehicles`` comes before the city's own fleet."""
    city = _connected_part(city._replace(times_s=_edge_times_s(city.times_s, notes)), notes)
    edges_s = _within_degree_limit(city.times_s, notes)
    routes_s = shortest_path(csr_array(edges_s))
    notes += _route_notes(city.times_s, routes_s)
    located = None if listed is None else locate_zones(city.zones, listed)
    network = _network(edges_s, routes_s, located, speed_m_s, notes)
    notes.append("Each zone is one point with a station, so a vehicle reaches a customer in its own zone at once.")
    if share := np.trace(city.rates.sum(axis=0)) / city.rates.sum():
        notes.append(f"{share:.1%} of the rides stay within one zone, and take no time.")
    demand = _demand(city.rates)
    provenance = Provenance(tuple(notes), tuple(demand.request_rates.tolist()))
    if n_vehicles is None and city.n_vehicles is not None:
        n_vehicles = city.n_vehicles
        notes.append(f"The fleet of {n_vehicles:,} is the file's. --vehicles changes it.")
    elif n_vehicles is None:
        n_vehicles = min(fleet_for((city.rates * routes_s).sum(axis=(1, 2)).max()), limits.MAX_VEHICLES)
        notes.append(f"The fleet of {n_vehicles:,} is sized for the peak hour. --vehicles changes it.")
    stations = np.arange(len(city.zones), dtype=np.int32)
    names = tuple(city.zones)
    return Scenario(network, stations, demand, n_vehicles, city.horizon_s, station_names=names, provenance=provenance)

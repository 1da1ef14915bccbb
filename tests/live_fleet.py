"""The simulator as a real fleet would look: degrees, ids and wall-clock times."""

from datetime import datetime, timedelta

import numpy as np
from pyproj import Transformer

from mmdp_gym import DispatchEnv, RoadNetwork, load_scenario

MIDNIGHT = datetime.fromisoformat("2024-01-01T00:00:00+01:00")


def real_grid(name="paper", **changes):
    grid = load_scenario(name).network
    positions = grid.positions + np.array([597_000, 6_642_000])
    return load_scenario(
        name,
        network=RoadNetwork(positions, grid.tails, grid.heads, grid.lengths_m, grid.times_s, "EPSG:32632"),
        **changes,
    )


class LiveFleet:
    """Vehicles get a new id with each ride, and their positions have ``noise_m``."""

    def __init__(self, world, seed, noise_m=0.0, midnight=MIDNIGHT):
        self.world = world
        self.env = DispatchEnv(world, reward_scale=1, distance_cost=4, cancel_cost=600)
        self.observation, self.info = self.env.reset(seed=seed)
        self.midnight = midnight
        self.cost = 0.0
        self._noise_m = noise_m
        self._generator = np.random.default_rng(seed)
        self._to_degrees = Transformer.from_crs(world.network.crs, "EPSG:4326", always_xy=True).transform
        self._rides = np.zeros(world.n_vehicles, int)
        names = world.station_names
        self._stations = list(names if len(set(names)) == world.n_stations else range(world.n_stations))

    def places(self, points):
        lons, lats = self._to_degrees(points[:, 0].tolist(), points[:, 1].tolist())
        return [{"lat": lat, "lon": lon} for lon, lat in zip(lons, lats, strict=True)]

    def time(self, seconds):
        return (self.midnight + timedelta(seconds=float(seconds))).isoformat()

    def snapshot(self):
        seen = self.observation
        state = self.env._simulation.state
        episode = state.episode[0]
        fleet = state.vehicles[0]
        positions = self.world.network.positions
        n_stations = self.world.n_stations
        moving = fleet["tail"] != fleet["node"]
        left = np.divide(fleet["arrive_s"] - episode["now_s"], fleet["edge_s"], out=np.zeros(len(fleet)), where=moving)
        points = positions[fleet["node"]] + left[:, None] * (positions[fleet["tail"]] - positions[fleet["node"]])
        points += self._noise_m * self._generator.standard_normal(points.shape)
        self._rides += seen["vehicle_needs_target"]
        self.ids = [f"v{i}.{rides}" for i, rides in enumerate(self._rides)]
        self.waiting = state.queue[0, episode["queue_head"] : episode["arrived"]][: self.world.n_slots].tolist()
        vehicles = [{"id": name} | place for name, place in zip(self.ids, self.places(points), strict=True)]
        for i, (vehicle, dropoff) in enumerate(zip(vehicles, self.places(positions[fleet["free_node"]]), strict=True)):
            target = int(seen["vehicle_target"][i])
            if battery := self.world.battery:
                vehicle["charge"] = min(fleet["charge_m"][i] / 1000 * battery.kwh_per_km / battery.capacity_kwh, 1.0)
            if seen["vehicle_occupied"][i]:
                vehicle["dropoff"] = dropoff
            if not seen["vehicle_needs_target"][i]:
                vehicle["order"] = (
                    {"station": self._stations[target]}
                    if target < n_stations
                    else {"request": self.waiting[target - n_stations]}
                )
        asked = state.requests[0, self.waiting]
        rows = zip(self.waiting, asked["time_s"], self.places(positions[asked["origin"]]), strict=True)
        requests = [{"id": k, "requested_at": self.time(time_s)} | place for k, time_s, place in rows]
        return {"time": self.time(episode["now_s"]), "vehicles": vehicles, "requests": requests}

    def follow(self, answer):
        ordered = [order["request"] for order in answer["orders"] if "request" in order]
        assert sorted(ordered + answer["waiting"]) == sorted(self.waiting)
        assert [order["vehicle"] for order in answer["orders"]] == self.ids
        numbers = {("station", name): j for j, name in enumerate(self._stations)}
        numbers |= {("request", k): len(self._stations) + slot for slot, k in enumerate(self.waiting)}
        kinds = ["request" if "request" in order else "station" for order in answer["orders"]]
        self.step([numbers[kind, order[kind]] for kind, order in zip(kinds, answer["orders"], strict=True)])

    def step(self, action):
        self.observation, reward, _, _, self.info = self.env.step(action)
        self.cost -= reward

    @property
    def is_running(self):
        return "metrics" not in self.info

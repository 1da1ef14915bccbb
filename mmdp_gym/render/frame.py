"""This module draws one moment of an episode, and the overview map of a scenario."""

from pathlib import Path

import numpy as np
import pygame
from numpy.typing import NDArray

from mmdp_gym.engine import Observation
from mmdp_gym.engine.kernel.state import NOBODY, State
from mmdp_gym.engine.maps.station_tables import full_range_m
from mmdp_gym.engine.metrics import episode_metrics
from mmdp_gym.engine.range_check import checked_tables
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.render import panel, theme
from mmdp_gym.render.background import SIDE, Background
from mmdp_gym.world.scenario import Scenario

SIZE = (SIDE + panel.WIDTH, SIDE)
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MAX_LINES = 60  # more lines than this would clutter the map


def _symbol_size(count: int) -> float:
    """Return the radius in pixels of a symbol that appears ``count`` times. The more there are, the smaller it is."""
    return float(np.clip(30 / np.sqrt(count), 2.2, 9))


def _station_size(scenario: Scenario) -> float:
    return max(_symbol_size(scenario.n_stations) * 1.5, 5)


class FrameRenderer:
    """A renderer draws the first episode of a simulation's batch, as a map with a panel beside it.

    Attributes
    ----------
    caption
        The line under the scenario's name, which a caller may replace.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._background = Background(scenario.network)
        self._station_pixels = self._background.pixels[scenario.stations]
        self._period = -1  # the period of demand that the cached heat map shows
        self._heat_map = pygame.Surface((SIDE, SIDE))
        self._vehicle_size = _symbol_size(scenario.n_vehicles)
        typical_s = float(checked_tables(scenario).to_station_s.mean())
        self._overdue_s = scenario.patience_s or 60 * float(np.clip(np.ceil(typical_s / 60), 1, 10))
        self.caption = f"{scenario.n_vehicles:,} vehicles, {scenario.n_stations:,} stations"

    def draw(self, simulation: Simulation) -> NDArray[np.uint8]:
        """Return a picture of the present moment, as RGB pixels of shape (height, width, 3)."""
        scenario = self._scenario
        episode = simulation.state.episode[0]
        vehicles = simulation.state.vehicles[0]
        period = int(scenario.demand.period_at(episode["weekday"], episode["now_s"]))
        if period != self._period:
            self._period = period
            self._heat_map = self._background.draw(scenario.demand.p_origin[period])
        surface = pygame.Surface(SIZE, depth=32)
        surface.blit(self._heat_map, (0, 0))
        places = self._vehicle_pixels(vehicles, episode["now_s"])
        self._draw_orders(surface, vehicles, places)
        full = (simulation.state.load[0] >= checked_tables(scenario).capacity) & (scenario.station_capacity is not None)
        for at, is_full in zip(self._station_pixels.tolist(), full, strict=True):
            theme.draw_station(surface, at, _station_size(scenario), is_full)
        self._draw_vehicles(surface, vehicles, places)
        self._draw_alerts(surface, simulation.seen, places)
        self._draw_customers(surface, simulation.state)
        titles = [scenario.name, self.caption, self._clock(episode)]
        panel.draw_panel(surface, titles, self._figures(simulation), panel.fleet_legend(scenario, self._overdue_s))
        return np.frombuffer(pygame.image.tobytes(surface, "RGB"), np.uint8).reshape(SIZE[1], SIZE[0], 3).copy()

    def _vehicle_pixels(self, vehicles: NDArray[np.void], now_s: float) -> NDArray[np.float64]:
        """Return the (N, 2) position of each vehicle in the picture, part of the way along its edge."""
        moving = vehicles["tail"] != vehicles["node"]
        ahead = np.divide(vehicles["arrive_s"] - now_s, vehicles["edge_s"], out=np.zeros(len(vehicles)), where=moving)
        heads = self._background.pixels[vehicles["node"]]
        return heads + ahead[:, None] * (self._background.pixels[vehicles["tail"]] - heads)

    def _draw_alerts(self, surface: pygame.Surface, seen: Observation, places: NDArray[np.float64]) -> None:
        """Mark closed stations, vehicles out of service, and stations where vehicles queue for a plug."""
        for at in self._station_pixels[seen.station_open[0] == 0].tolist():
            theme.draw_cross(surface, at, 0.8 * _station_size(self._scenario))
        for at in places[seen.vehicle_in_service[0] == 0].tolist():
            theme.draw_cross(surface, at, self._vehicle_size)
        for at in self._station_pixels[seen.station_free_plugs[0] < 0].tolist():
            theme.draw_ring(surface, at, 1.6 * _station_size(self._scenario))

    def _draw_orders(self, surface: pygame.Surface, vehicles: NDArray[np.void], places: NDArray[np.float64]) -> None:
        """Draw a line from each vehicle to its drop-off and its target. A large fleet gets only lines to customers."""
        pixels = self._background.pixels
        is_small_fleet = len(vehicles) <= _MAX_LINES
        for vehicle, at in zip(vehicles, places.tolist(), strict=True):
            free_at = pixels[vehicle["free_node"]].tolist() if vehicle["occupied"] else at
            if is_small_fleet and vehicle["occupied"]:
                theme.draw_line(surface, at, free_at, theme.TO_DROP_OFF, bold=True)
            if vehicle["request"] != NOBODY:
                theme.draw_line(surface, free_at, pixels[vehicle["goal"]].tolist(), theme.WAITS[1], bold=is_small_fleet)
            elif is_small_fleet and not vehicle["occupied"]:
                theme.draw_line(surface, at, pixels[vehicle["goal"]].tolist(), theme.TO_STATION, bold=True)

    def _draw_overlap_counts(self, surface: pygame.Surface, places: NDArray[np.float64], side: int) -> None:
        """Label each place where symbols hide each other with their number, to the left (``side`` -1) or right (1)."""
        spots, counts = np.unique(places.round(), axis=0, return_counts=True)
        for (x, y), count in zip(spots[counts > 1].tolist(), counts[counts > 1], strict=True):
            if self._vehicle_size > 4:
                at = x + side * (self._vehicle_size + 15), y - self._vehicle_size - 8
                theme.draw_text(surface, f"×{count}", 12, theme.TEXT, center=at)

    def _draw_vehicles(self, surface: pygame.Surface, vehicles: NDArray[np.void], places: NDArray[np.float64]) -> None:
        for vehicle, (x, y) in zip(vehicles, places.tolist(), strict=True):
            colour = theme.OCCUPIED if vehicle["occupied"] else theme.VACANT
            theme.draw_vehicle(surface, (x, y), self._vehicle_size, colour)
            if self._scenario.battery:
                charge = vehicle["charge_m"] / full_range_m(self._scenario)
                theme.draw_battery(surface, (x, y + self._vehicle_size + 9), self._vehicle_size, charge)
        self._draw_overlap_counts(surface, places, 1)

    def _draw_customers(self, surface: pygame.Surface, state: State) -> None:
        """Draw the waiting customers in the colour of their wait, with the oldest on top."""
        episode = state.episode[0]
        waiting = state.requests[0, state.queue[0, episode["queue_head"] : episode["arrived"]]][::-1]
        places = self._background.pixels[waiting["origin"]]
        if self._scenario.destinations_known and len(waiting) <= _MAX_LINES:
            for at, end in zip(places.tolist(), self._background.pixels[waiting["destination"]].tolist(), strict=True):
                theme.draw_line(surface, at, end, theme.FAINT, bold=False)
        for at, since_s in zip(places.tolist(), waiting["time_s"], strict=True):
            colour = theme.wait_colour((episode["now_s"] - since_s) / self._overdue_s)
            theme.draw_customer(surface, at, max(0.9 * self._vehicle_size, 3), colour)
        self._draw_overlap_counts(surface, places, -1)

    def _clock(self, episode: np.void) -> str:
        """Format the episode's time, with the day of the week if weekends have their own demand."""
        minutes, seconds = divmod(int(episode["now_s"]), 60)
        hours = minutes // 60
        rest = f"{minutes % 60:02}:{seconds:02}"
        if len(self._scenario.demand.request_rates) <= 24:
            return f"{hours:02}:{rest}"
        return f"{_DAYS[(episode['weekday'] + hours // 24) % 7]} {hours % 24:02}:{rest}"

    def _figures(self, simulation: Simulation) -> dict[str, str]:
        """Return the panel's running figures, formatted and by label."""
        occupied = simulation.state.vehicles[0]["occupied"].sum()
        metrics = episode_metrics(simulation)
        figures = {
            "mean wait": f"{metrics['wait_time_s']:,.0f} s" if metrics["requests"] else "none yet",
            "waiting now": f"{metrics['still_waiting']:,}",
            "picked up": f"{metrics['picked_up']:,}",
            "occupied": f"{occupied:,} of {self._scenario.n_vehicles:,}",
            "driven per vehicle": f"{metrics['travel_distance_km']:,.1f} km",
        }
        if self._scenario.patience_s:
            figures["cancelled"] = f"{metrics['cancelled']:,}"
        if self._scenario.battery:
            figures["energy used"] = f"{metrics['energy_kwh']:,.2f} kWh"
        if self._scenario.traffic or self._scenario.speed_scale != 1:
            figures["speed"] = f"{self._scenario.speed_scale / simulation.seen.travel_factor[0, 0]:.0%} of the map's"
        if self._scenario.prices:
            figures["profit"] = f"{metrics['profit']:,.0f}"
        return figures


def save_map(scenario: Scenario, file: Path) -> None:
    """Save a picture of the scenario's streets, its stations and where a week's requests start."""
    surface = pygame.Surface(SIZE, depth=32)
    demand = scenario.demand
    background = Background(scenario.network)
    surface.blit(background.draw(demand.overall(demand.p_origin)), (0, 0))
    for at in background.pixels[scenario.stations].tolist():
        theme.draw_station(surface, at, min(_station_size(scenario), 7))
    figures = {
        "nodes": f"{scenario.network.n_nodes:,}",
        "stations": f"{scenario.n_stations:,}",
        "vehicles": f"{scenario.n_vehicles:,}",
        "requests per day": f"{demand.mean_rate * 86_400:,.0f}",
        "in the peak hour": f"{demand.request_rates.max() * 3600:,.0f}",
    }
    days = f"replays {len(scenario.replay.dates):,} recorded day(s)" if scenario.replay else "draws days from history"
    panel.draw_panel(surface, [scenario.name, days], figures, panel.MAP_LEGEND)
    pygame.image.save(surface, file)

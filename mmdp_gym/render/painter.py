"""One picture of one moment."""

from pathlib import Path
from typing import Any

import numpy as np
import pygame
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.state import NOBODY, State
from mmdp_gym.engine.maps.station_tables import full_range_m, station_tables
from mmdp_gym.engine.metrics import episode_metrics
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.render import panel, theme
from mmdp_gym.render.backdrop import SIDE, Backdrop
from mmdp_gym.world.scenario import Scenario

SIZE = (SIDE + panel.WIDTH, SIDE)
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_FEW_LINES = 60  # vehicles; with more, only the lines to customers are drawn


def _symbol_size(count: int) -> float:
    return float(np.clip(30 / np.sqrt(count), 2.2, 9))


def _station_size(scenario: Scenario) -> float:
    return max(_symbol_size(scenario.n_stations) * 1.5, 5)


class Painter:
    """Draws world 0 of a scenario's states. ``caption`` stands under the scenario's name."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._pen = theme.Pen()
        self._backdrop = Backdrop(scenario.network, self._pen)
        self._period = -1
        self._heat = pygame.Surface((SIDE, SIDE))
        self._size = _symbol_size(scenario.n_vehicles)
        typical_s = float(station_tables(scenario).to_station_s.mean())
        self._overdue_s = scenario.patience_s or 60 * float(np.clip(np.ceil(typical_s / 60), 1, 10))
        self.caption = f"{scenario.n_vehicles:,} vehicles, {scenario.n_stations:,} stations"

    def paint(self, simulation: Simulation) -> NDArray[np.uint8]:
        """(height, width, 3) pixels."""
        scenario = self._scenario
        state = simulation.state
        seen = simulation.seen
        episode = state.episode[0]
        surface = pygame.Surface(SIZE, depth=32)
        period = int(scenario.demand.period_at(episode["weekday"], episode["now_s"]))
        if period != self._period:
            self._period = period
            self._heat = self._backdrop.draw(scenario.demand.p_origin[period])
        surface.blit(self._heat, (0, 0))
        places = self._places(state.vehicles[0], episode["now_s"])
        self._draw_orders(surface, state.vehicles[0], places)
        full = (state.load[0] >= station_tables(scenario).capacity) & (scenario.station_capacity is not None)
        for at, is_full in zip(self._backdrop.pixels[scenario.stations].tolist(), full, strict=True):
            theme.station(surface, at, _station_size(scenario), is_full)
        self._draw_vehicles(surface, state.vehicles[0], places)
        for at in self._backdrop.pixels[scenario.stations[seen.station_open[0] == 0]].tolist():
            theme.cross(surface, at, 0.8 * _station_size(scenario))
        for at in places[seen.vehicle_in_service[0] == 0].tolist():
            theme.cross(surface, at, self._size)
        for at in self._backdrop.pixels[scenario.stations[seen.station_free_plugs[0] < 0]].tolist():
            theme.ring(surface, at, 1.6 * _station_size(scenario))
        self._draw_customers(surface, state)
        titles = [scenario.name, self.caption, self._clock(episode)]
        panel.draw_panel(
            surface, self._pen, titles, self._figures(simulation), panel.fleet_legend(scenario, self._overdue_s)
        )
        return np.frombuffer(pygame.image.tobytes(surface, "RGB"), np.uint8).reshape(SIZE[1], SIZE[0], 3).copy()

    def _places(self, vehicles: NDArray[Any], now_s: float) -> NDArray[np.float64]:
        moving = vehicles["tail"] != vehicles["node"]
        left = np.divide(vehicles["arrive_s"] - now_s, vehicles["edge_s"], out=np.zeros(len(vehicles)), where=moving)
        heads = self._backdrop.pixels[vehicles["node"]]
        tails = self._backdrop.pixels[vehicles["tail"]]
        return heads + left[:, None] * (tails - heads)

    def _draw_orders(self, surface: pygame.Surface, vehicles: NDArray[Any], places: NDArray[np.float64]) -> None:
        pixels = self._backdrop.pixels
        few = len(vehicles) <= _FEW_LINES
        for vehicle, at in zip(vehicles, places.tolist(), strict=True):
            free_at = pixels[vehicle["free_node"]].tolist() if vehicle["occupied"] else at
            if few and vehicle["occupied"]:
                theme.line(surface, at, free_at, theme.TO_DROP_OFF, bold=True)
            if vehicle["request"] != NOBODY:
                theme.line(surface, free_at, pixels[vehicle["goal"]].tolist(), theme.WAITS[1], bold=few)
            elif few and not vehicle["occupied"]:
                theme.line(surface, at, pixels[vehicle["goal"]].tolist(), theme.TO_STATION, bold=True)

    def _crowds(self, surface: pygame.Surface, places: NDArray[np.float64], side: int) -> None:
        """Write how many symbols hide each other."""
        spots, counts = np.unique(places.round(), axis=0, return_counts=True)
        for (x, y), count in zip(spots[counts > 1].tolist(), counts[counts > 1], strict=True):
            if self._size > 4:
                self._pen.write(surface, f"×{count}", 12, center=(x + side * (self._size + 15), y - self._size - 8))

    def _draw_vehicles(self, surface: pygame.Surface, vehicles: NDArray[Any], places: NDArray[np.float64]) -> None:
        for vehicle, (x, y) in zip(vehicles, places.tolist(), strict=True):
            theme.vehicle(surface, (x, y), self._size, theme.OCCUPIED if vehicle["occupied"] else theme.VACANT)
            if self._scenario.battery:
                theme.battery(
                    surface, (x, y + self._size + 9), self._size, vehicle["charge_m"] / full_range_m(self._scenario)
                )
        self._crowds(surface, places, 1)

    def _draw_customers(self, surface: pygame.Surface, state: State) -> None:
        episode = state.episode[0]
        waiting = state.requests[0, state.queue[0, episode["queue_head"] : episode["arrived"]]][::-1]
        places = self._backdrop.pixels[waiting["origin"]]
        if self._scenario.destinations_known and len(waiting) <= _FEW_LINES:
            for at, end in zip(places.tolist(), self._backdrop.pixels[waiting["destination"]].tolist(), strict=True):
                theme.line(surface, at, end, theme.FAINT, bold=False)
        for at, since_s in zip(places.tolist(), waiting["time_s"], strict=True):
            theme.customer(
                surface, at, max(0.9 * self._size, 3), theme.wait_colour((episode["now_s"] - since_s) / self._overdue_s)
            )
        self._crowds(surface, places, -1)

    def _clock(self, episode: Any) -> str:
        minutes, seconds = divmod(int(episode["now_s"]), 60)
        hours = minutes // 60
        rest = f"{minutes % 60:02}:{seconds:02}"
        if len(self._scenario.demand.request_rates) <= 24:
            return f"{hours:02}:{rest}"
        return f"{_DAYS[(episode['weekday'] + hours // 24) % 7]} {hours % 24:02}:{rest}"

    def _figures(self, simulation: Simulation) -> dict[str, str]:
        state = simulation.state
        metrics = episode_metrics(simulation)
        figures = {
            "mean wait": f"{metrics['wait_time_s']:,.0f} s",
            "waiting now": f"{metrics['still_waiting']:,}",
            "picked up": f"{metrics['picked_up']:,}",
            "occupied": f"{state.vehicles[0]['occupied'].sum():,} of {self._scenario.n_vehicles:,}",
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
    """A picture of the streets, the stations and a week's demand."""
    pen = theme.Pen()
    surface = pygame.Surface(SIZE, depth=32)
    demand = scenario.demand
    backdrop = Backdrop(scenario.network, pen)
    surface.blit(backdrop.draw(demand.overall(demand.p_origin)), (0, 0))
    for at in backdrop.pixels[scenario.stations].tolist():
        theme.station(surface, at, min(_station_size(scenario), 7))
    figures = {
        "nodes": f"{scenario.network.n_nodes:,}",
        "stations": f"{scenario.n_stations:,}",
        "vehicles": f"{scenario.n_vehicles:,}",
        "requests per day": f"{demand.mean_rate * 86_400:,.0f}",
        "in the peak hour": f"{demand.request_rates.max() * 3600:,.0f}",
    }
    days = f"replays {len(scenario.replay.dates):,} recorded day(s)" if scenario.replay else "draws days from history"
    panel.draw_panel(surface, pen, [scenario.name, days], figures, panel.MAP_LEGEND)
    pygame.image.save(surface, file)

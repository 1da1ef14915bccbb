"""These functions draw the charts of a comparison's report, each as a PNG with one colour for each result.

The charts hold no label of the user's. The page shows the labels, since a browser has fonts for every script.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import Scenario
from mmdp_lab.results.result import Result
from mmdp_lab.running.traces import TIME_BINS, WAIT_EDGES_S
from mmdp_lab.showing.style import ChartFile, chart, colour, draw_heat, draw_waits, map_size

SIZE = (5, 3.3)


def waits(file: ChartFile, scenario: Scenario, results: list[Result]) -> None:
    """Draw the cumulative distribution of the waits, up to the highest 99th percentile."""
    with chart(file, size=SIZE) as (axes,):
        counts = np.array([result.run.traces["waits"] for result in results]).cumsum(axis=1)
        shares = 100 * counts / np.maximum(counts[:, -1:], 1)
        for k, share in enumerate(shares):
            axes.plot(WAIT_EDGES_S[1:], share[:-1], color=colour(k))
        axes.set(xlim=(0, max(WAIT_EDGES_S[(shares >= 99).argmax(axis=1).max()], 10)), ylim=(0, 101))
        axes.set(xlabel="wait (s)", ylabel="requests (%)")


def trade_off(file: ChartFile, scenario: Scenario, results: list[Result]) -> None:
    """Draw the mean wait against the distance driven, with the 95% interval of each."""
    with chart(file, size=SIZE) as (axes,):
        for k, result in enumerate(results):
            x = result.interval("travel_distance_km")
            y = result.interval()
            if y["mean"] is not None:
                across, up = ((figure["high"] or figure["mean"]) - figure["mean"] for figure in (x, y))
                axes.errorbar(x["mean"], y["mean"], up, across, "o", color=colour(k))
        axes.set(xlabel="distance driven by a vehicle (km)", ylabel="mean wait (s)", ylim=(0, None))


def hourly_waits_s(result: Result) -> NDArray[np.float64]:
    """Return the mean wait in each of the 24 hours of the day, with NaN for an hour without a request."""
    requests = np.array(result.run.traces["hour_requests"])
    return result.run.traces["hour_wait_s"] / np.where(requests > 0, requests, np.nan)


def by_hour(file: ChartFile, scenario: Scenario, results: list[Result]) -> None:
    """Draw the mean wait by the hour of the day, over bars of the first result's requests."""
    with chart(file, size=SIZE) as (axes,):
        last = min(24, np.ceil(scenario.horizon_s / 3600))
        requests = np.array(results[0].run.traces["hour_requests"])
        behind = axes.twinx()
        behind.bar(np.arange(24) + 0.5, requests / len(results[0].run.seeds), 0.9, color="#e6e8ec")
        behind.set(ylabel="requests per episode (bars)", zorder=-1)
        behind.grid(False)
        for k, result in enumerate(results):
            axes.plot(np.arange(24) + 0.5, hourly_waits_s(result), ".-", color=colour(k), linewidth=1.2)
        axes.set(xlim=(0, last), xticks=np.arange(0, last + 1, 3 if last > 8 else 1), ylim=(0, None), facecolor="none")
        axes.set(xlabel="hour of the day", ylabel="mean wait (s)")


def by_day(file: ChartFile, dates: list[str], waits_s: Sequence[ArrayLike]) -> None:
    """Draw the mean wait on each date, with a line for each entry of ``waits_s``. Weekends are shaded."""
    with chart(file, size=SIZE) as (axes,):
        for k, own in enumerate(waits_s):
            axes.plot(np.array(own, float), ".-", color=colour(k), linewidth=1.2)
        for place in np.flatnonzero(~np.is_busday(np.array(dates, "datetime64[D]"))):
            axes.axvspan(place - 0.5, place + 0.5, color="#eef0f4", linewidth=0, zorder=0)
        ticks = range(0, len(dates), max(1, len(dates) // 5))
        axes.set_xticks(ticks, [dates[k][5:] for k in ticks])
        axes.set(xlabel="day", ylabel="mean wait (s)", ylim=(0, None), xlim=(-0.5, len(dates) - 0.5))


def queue(file: ChartFile, scenario: Scenario, results: list[Result]) -> None:
    """Draw the mean number of waiting customers through the episode."""
    with chart(file, size=SIZE) as (axes,):
        hours = (np.arange(TIME_BINS) + 0.5) * scenario.horizon_s / TIME_BINS / 3600
        for k, result in enumerate(results):
            mean_queue = np.divide(result.run.traces["queue"], len(result.run.seeds))
            axes.plot(hours, mean_queue, color=colour(k), linewidth=1.2)
        axes.set(xlim=(0, scenario.horizon_s / 3600), ylim=(0, None), xlabel="time (h)", ylabel="customers waiting")


def vacant(file: ChartFile, scenario: Scenario, result: Result) -> None:
    """Draw a map of where vacant vehicles spend their time."""
    with chart(file, size=map_size(scenario, 2.8)) as (axes,):
        draw_heat(axes, scenario, np.array(result.run.traces["vacant"]))


def where_waits(file: ChartFile, scenario: Scenario, result: Result) -> None:
    """Draw a map of the mean wait by the place of the request."""
    with chart(file, size=map_size(scenario, 4.6)) as (axes,):
        draw_waits(axes, scenario, *(np.array(result.run.traces[name]) for name in ("node_requests", "node_wait_s")))

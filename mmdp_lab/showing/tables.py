"""This module turns comparisons into rows of text, for the terminal, the HTML reports and Markdown."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mmdp_gym.score import CANCEL_COST_S, KM_COST_S
from mmdp_gym.text import printable
from mmdp_lab.results.places import share_text, worst_first
from mmdp_lab.running.places import SHARE_IN_TIME

Rows = list[list[str]]  # The first row is the header.
Columns = dict[str, list[str]]  # The cells under each heading.

HEADINGS = {
    "wait_time_s": "wait (s)",
    "wait_time_p95_s": "p95 wait (s)",
    "travel_distance_km": "driven (km)",
    "empty_distance_km": "empty (km)",
    "reversals_per_request": "reversals per request",
    "waiting_customers": "queue",
    "customer_dispatch_time_s": "to customer (s)",
    "station_dispatch_time_s": "to station (s)",
    "inter_vehicle_distance_m": "apart (m)",
    "cancelled": "cancelled",
    "still_waiting": "unserved at end",
    "energy_kwh": "energy (kWh)",
    "station_overflows": "turned away",
    "score_s": "score (s)",
    "ride_time_s": "ride (s)",
    "charged_kwh": "charged (kWh)",
    "peak_station_kw": "peak (kW)",
    "plug_wait_s": "queue for a plug (s)",
    "unable_to_serve_s": "unable to serve (s)",
    "cost": "cost",
    "cost_per_ride": "cost per ride",
    "revenue": "revenue",
    "profit": "profit",
    "utilisation": "utilisation",
}
_SOLVER_FIGURES = {
    "repaired": ("repaired", "{:.1%}"),
    "optimal": ("proved optimal", "{:.1%}"),
    "rounds": ("rounds", "{:.1f}"),
    "qubits": ("qubits", "{:,.0f}"),
    "chain_length": ("chain", "{:.1f}"),
    "chain_break_fraction": ("chain breaks", "{:.1%}"),
    "charged_s": ("charged (s)", "{:.3g}"),
    "qpu_access_s": ("QPU time (s)", "{:.3g}"),
}
ABSENT = "–"


def means_and_stds(figures: Sequence[dict[str, float] | None]) -> list[str]:
    """Format a column as ``mean ± std``. All cells have the decimals that suit the smallest mean."""
    figures = [figure if figure and figure["mean"] is not None else None for figure in figures]
    least = min((figure["mean"] for figure in figures if figure), default=0)
    digits = 2 if least < 10 else 1 if least < 200 else 0
    return [" ± ".join(f"{x:.{digits}f}" for x in f.values() if x is not None) if f else ABSENT for f in figures]


def gap_text(gap: dict[str, Any] | None) -> str:
    """Format a difference and its interval, as in ``+1.2 [+0.3, +2.1]``."""
    if gap is None or gap["mean"] is None:
        return ABSENT
    return f"{gap['mean']:+.1f}" + ("" if gap["low"] is None else f" [{gap['low']:+.1f}, {gap['high']:+.1f}]")


def _duration(ms: float | None) -> str:
    return ABSENT if ms is None else f"{1000 * ms:.3g} µs" if ms < 0.9995 else f"{ms:,.1f} ms"


def label_of(result: dict[str, Any], summary: dict[str, Any]) -> str:
    """Name a result's row after its policy, its case, or both."""
    if len({other["policy"] for other in summary["results"]}) == 1:
        return result["case"] or result["policy"]
    return f"{result['policy']}, {result['case']}" if result["case"] else result["policy"]


def _gaps(summary: dict[str, Any]) -> Columns:
    """Make the column of differences from the first case or, with a single case, from the first policy."""
    results = summary["results"]
    by_score = summary["ranked_by"] == "score_s"
    if len(summary["cases"]) > 1:
        gaps = [result["vs_first_case"].get("score_s" if by_score else "wait_time_s") for result in results]
    else:
        gaps = [result["score_vs_first_s" if by_score else "wait_vs_first_s"] for result in results]
    return {"vs first [95%]": list(map(gap_text, gaps))} if len(results) > 1 else {}


def _metric_columns(summary: dict[str, Any], *names: str, with_std: bool = True) -> Columns:
    """Make a column for each of these metrics that any result has."""
    columns = {}
    for name in names:
        figures = [result["metrics"].get(name) for result in summary["results"]]
        if any(figures):
            cells = means_and_stds(figures)
            # With one episode, "± 0" would claim a certainty that the episode cannot give.
            shows_std = with_std and summary["episodes"] > 1
            columns[HEADINGS[name]] = cells if shows_std else [cell.partition(" ±")[0] for cell in cells]
    return columns


def _exceeds(summary: dict[str, Any], name: str, least: float = 0) -> bool:
    """Tell whether any result's mean of a metric is above ``least``."""
    return any((result["metrics"].get(name, {}).get("mean") or 0) > least for result in summary["results"])


def _main_columns(summary: dict[str, Any]) -> Columns:
    """Make the main table: the ranking, and whatever would make the waits misleading if it went unseen."""
    results = summary["results"]
    means = partial(_metric_columns, summary, with_std=False)
    first, second = ("score_s", "wait_time_s") if summary["ranked_by"] == "score_s" else ("wait_time_s", "score_s")
    main = _metric_columns(summary, first) | _gaps(summary) | means(second)
    for heading, name in (("p95 (s)", "wait_time_p95_s"), ("km", "travel_distance_km")):
        main[heading] = means(name).get(HEADINGS[name], [ABSENT] * len(results))
    if "within_s" in summary:
        shares = [result["metrics"].get(SHARE_IN_TIME, {}).get("mean") for result in results]
        main[within_heading(summary["within_s"])] = list(map(share_cell, shares))
    n_vehicles = summary["scenario"]["n_vehicles"]
    for heading, name, least in (("gave up", "cancelled", 0), ("unserved at end", "still_waiting", n_vehicles)):
        if _exceeds(summary, name, least):
            main[heading] = [
                f"{sum(r['episodes'][name]) / r['requests']:.1%}" if r["requests"] else ABSENT for r in results
            ]
    main |= means("cost_per_ride", "profit") if _exceeds(summary, "revenue") else means("cost_per_ride")
    if len({result["requests"] for result in results}) > 1:
        main["requests"] = [f"{result['requests']:,}" for result in results]
    return main


def _comparison_notes(summary: dict[str, Any]) -> list[str]:
    results = summary["results"]
    failed = [result for result in results if result["error"]]
    return [
        "Waits count each request once. ± is the standard deviation between episodes.",
        "The interval of a difference is paired, which means that it compares the two sides episode by episode.",
        f"Km are per vehicle and episode. The score is the wait, plus {KM_COST_S:g} s per km and {CANCEL_COST_S:g} s "
        "per customer who gave up, per request.",
        *summary["notes"],
        *(f"{r['policy']} ran on {', '.join(r['devices'])}." for r in results if r["devices"]),
        *(f"{r['policy']} failed after {len(r['episodes']['seed'])} episode(s): {r['error']}" for r in failed),
    ]


def comparison_tables(summary: dict[str, Any]) -> tuple[str, list[Rows], list[str]]:
    """Return a comparison's title, its tables with the main one first, and the notes under them."""
    results = summary["results"]
    world = summary["scenario"]
    metrics = partial(_metric_columns, summary)
    main = _main_columns(summary)
    groups = [
        main,
        metrics("travel_distance_km", "empty_distance_km", "reversals_per_request", "inter_vehicle_distance_m")
        | {"decision": [_duration(result["decision_time_ms"]) for result in results]},
        metrics("waiting_customers", "customer_dispatch_time_s", "station_dispatch_time_s", "ride_time_s"),
        metrics("cost", "revenue", "profit", "utilisation"),
        metrics("charged_kwh", "peak_station_kw", "plug_wait_s", "unable_to_serve_s"),
        metrics(*(name for name in ("energy_kwh", "station_overflows") if _exceeds(summary, name))),
    ]
    for key, (heading, form) in _SOLVER_FIGURES.items():
        # A figure of 0 is shown only if the user chose the solver.
        if any(r["solver"].get(key) or (key in r["solver"] and "solver=" in r["policy"]) for r in results):
            group = main if key in ("repaired", "charged_s", "qpu_access_s") else groups[-1]
            group[heading] = [form.format(r["solver"][key]) if key in r["solver"] else ABSENT for r in results]
    labels = ["case" if len(summary["cases"]) > 1 else "policy", *(label_of(result, summary) for result in results)]
    tables = [
        [list(row) for row in zip(labels, *([name, *cells] for name, cells in group.items()), strict=True)]
        for group in groups
        if group
    ]
    episodes = f"{summary['episodes']:,} {'episodes' if summary['episodes'] > 1 else 'episode'}"
    title = f"{world['name']}: {world['n_vehicles']:,} vehicles, {episodes} from seed {summary['seed']}"
    if "requests" not in main:
        title += f", {results[0]['requests']:,} requests"
    return title, tables, _comparison_notes(summary)


def comparison_text(summary: dict[str, Any], details: bool) -> str:
    """Format a comparison for the terminal: the main table, or with ``details`` all the tables."""
    title, tables, notes = comparison_tables(summary)
    if details:
        if any(case["dates"] for case in summary["cases"]):
            tables.append(days_table(summary))
        tables += in_time_tables(summary).values()
        notes += [f"From the import: {note}" for note in summary["import_notes"]]
    return as_text([summary["answer"], title], tables if details else tables[:1], notes)


def wait_text(wait_s: float | None) -> str:
    return ABSENT if wait_s is None else f"{wait_s:,.0f}"


def share_cell(share: float | None) -> str:
    return ABSENT if share is None else share_text(share)


def within_heading(within_s: float) -> str:
    return f"within {within_s:,g} s"


def day_name(day: str) -> str:
    return f"{date.fromisoformat(day):%a} {day}"


def days_table(summary: dict[str, Any], metric: str = "wait_time_s") -> Rows:
    """Tabulate each result's mean wait, or its share in time, on each replayed day or in each episode."""
    heading, as_cell = (
        (within_heading(summary["within_s"]), share_cell) if metric == SHARE_IN_TIME else ("wait (s)", wait_text)
    )
    dates = {case["case"]: case["dates"] for case in summary["cases"]}
    columns = []
    for result in summary["results"]:
        episodes = result["episodes"]
        names = list(map(day_name, dates[result["case"]])) or [f"seed {seed}" for seed in episodes["seed"]]
        columns.append(dict(zip(names, episodes.get(metric, ()), strict=False)))
    days = dict.fromkeys(day for column in columns for day in column)
    rows = [[day, *(as_cell(column.get(day)) for column in columns)] for day in days]
    return [[heading, *(label_of(result, summary) for result in summary["results"])], *rows]


def _places_table(result: dict[str, Any], summary: dict[str, Any]) -> Rows:
    """Tabulate one result's places, with the worst first."""
    rows = [
        [row["name"], f"{row['requests']:,}", wait_text(row["wait_time_s"]), share_text(row[SHARE_IN_TIME])]
        for row in worst_first(result["by_place"])
    ]
    heading = f"nearest station ({label_of(result, summary)})"
    return [[heading, "requests", "wait (s)", within_heading(summary["within_s"])], *rows]


def in_time_tables(summary: dict[str, Any]) -> dict[str, Rows]:
    """Tabulate the share in time by day and by place, under their titles. Without a time limit, there are no tables."""
    if "within_s" not in summary:
        return {}
    unit = "on each day" if summary["cases"][0]["dates"] else "in each episode"
    by_place = {f"Each place: {label_of(one, summary)}": _places_table(one, summary) for one in summary["results"]}
    return {f"The share in time {unit}": days_table(summary, SHARE_IN_TIME)} | by_place


def as_text(openings: list[str], tables: list[Rows], notes: list[str]) -> str:
    """Lay out opening lines, tables and notes as plain text that is safe to print on a terminal."""
    console = Console(width=1000, color_system=None, force_jupyter=False)
    with console.capture() as captured:
        for header, *rows in tables:
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for k, heading in enumerate(header):
                table.add_column(Text(heading), justify="right" if k else "left")
            for row in rows:
                table.add_row(*(Text(printable(cell)) for cell in row))
            console.print(table, "")
    body = "\n".join(line.rstrip() for line in captured.get().splitlines())
    return "\n".join([*(printable(line) + "\n" for line in openings), body, *map(printable, notes)])


def as_markdown(rows: Rows) -> str:
    lines = [rows[0], ["---", *["--:"] * (len(rows[0]) - 1)], *rows[1:]]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)

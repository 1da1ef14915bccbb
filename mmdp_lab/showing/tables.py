"""Results as rows of text, for the terminal, the report and Markdown."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mmdp_gym.score import CANCEL_COST_S, KM_COST_S
from mmdp_gym.text import printable

Rows = list[list[str]]  # the first is the header

HEADINGS = {
    "wait_time_s": "wait (s)",
    "wait_time_p95_s": "p95 wait (s)",
    "travel_distance_km": "driven (km)",
    "empty_distance_km": "empty (km)",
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
    """A column of figures, with the same decimals in all."""
    figures = [figure if figure and figure["mean"] is not None else None for figure in figures]
    least = min((figure["mean"] for figure in figures if figure), default=0)
    digits = 2 if least < 10 else 1 if least < 200 else 0
    return [" ± ".join(f"{x:.{digits}f}" for x in f.values() if x is not None) if f else ABSENT for f in figures]


def gap_text(gap: dict[str, Any] | None) -> str:
    if gap is None or gap["mean"] is None:
        return ABSENT
    return f"{gap['mean']:+.1f}" + ("" if gap["low"] is None else f" [{gap['low']:+.1f}, {gap['high']:+.1f}]")


def _duration(ms: float | None) -> str:
    return ABSENT if ms is None else f"{1000 * ms:.3g} µs" if ms < 0.9995 else f"{ms:,.1f} ms"


def label_of(result: dict[str, Any], summary: dict[str, Any]) -> str:
    """A row's name: its policy, its case, or both."""
    if len({other["policy"] for other in summary["results"]}) == 1:
        return result["case"] or result["policy"]
    return f"{result['policy']}, {result['case']}" if result["case"] else result["policy"]


def _gaps(summary: dict[str, Any]) -> dict[str, list[str]]:
    """Against the first case, or else against the first policy."""
    results = summary["results"]
    by_score = summary["ranked_by"] == "score_s"
    if len(summary["cases"]) > 1:
        gaps = [result["vs_first_case"].get("score_s" if by_score else "wait_time_s") for result in results]
    else:
        gaps = [result["score_vs_first_s" if by_score else "wait_vs_first_s"] for result in results]
    return {"vs first [95%]": list(map(gap_text, gaps))} if len(results) > 1 else {}


def comparison_tables(summary: dict[str, Any]) -> tuple[str, list[Rows], list[str]]:
    """A title, the tables with the main one first, and the notes under them."""
    results = summary["results"]
    world = summary["scenario"]

    def metrics(*names: str, spread: bool = summary["episodes"] > 1) -> dict[str, list[str]]:
        """With one episode, "± 0" would claim a certainty that it cannot give."""
        present = [name for name in names if any(name in result["metrics"] for result in results)]
        cells = {
            HEADINGS[name]: means_and_stds([result["metrics"].get(name) for result in results]) for name in present
        }
        return {
            heading: [cell if spread else cell.partition(" ±")[0] for cell in column]
            for heading, column in cells.items()
        }

    def occurs(name: str, least: float = 0) -> bool:
        return any((result["metrics"].get(name, {}).get("mean") or 0) > least for result in results)

    def shares(name: str) -> list[str]:
        return [f"{sum(r['episodes'][name]) / r['requests']:.1%}" if r["requests"] else ABSENT for r in results]

    # The main table also holds whatever would make its waits misleading if it went unseen.
    first, second = ("score_s", "wait_time_s") if summary["ranked_by"] == "score_s" else ("wait_time_s", "score_s")
    main = metrics(first) | _gaps(summary) | metrics(second, spread=False)
    for heading, name in (("p95 (s)", "wait_time_p95_s"), ("km", "travel_distance_km")):
        main[heading] = metrics(name, spread=False).get(HEADINGS[name], [ABSENT] * len(results))
    main |= {"gave up": shares("cancelled")} if occurs("cancelled") else {}
    main |= {"unserved at end": shares("still_waiting")} if occurs("still_waiting", world["n_vehicles"]) else {}
    main |= metrics("cost_per_ride", *["profit"] * occurs("revenue"), spread=False)
    requests = {result["requests"] for result in results}
    main |= {"requests": [f"{result['requests']:,}" for result in results]} if len(requests) > 1 else {}
    groups = [
        main,
        metrics("travel_distance_km", "empty_distance_km", "inter_vehicle_distance_m")
        | {"decision": [_duration(result["decision_time_ms"]) for result in results]},
        metrics("waiting_customers", "customer_dispatch_time_s", "station_dispatch_time_s", "ride_time_s"),
        metrics("cost", "revenue", "profit", "utilisation"),
        metrics("charged_kwh", "peak_station_kw", "plug_wait_s", "unable_to_serve_s"),
        metrics(*filter(occurs, ("energy_kwh", "station_overflows"))),
    ]
    for key, (heading, form) in _SOLVER_FIGURES.items():
        if any(
            result["solver"].get(key) or (key in result["solver"] and "solver=" in result["policy"])
            for result in results
        ):
            cells = [form.format(r["solver"][key]) if key in r["solver"] else ABSENT for r in results]
            (main if key in ("repaired", "charged_s", "qpu_access_s") else groups[-1])[heading] = cells
    labels = ["case" if len(summary["cases"]) > 1 else "policy", *(label_of(result, summary) for result in results)]
    tables = [
        [list(row) for row in zip(labels, *([name, *cells] for name, cells in group.items()), strict=True)]
        for group in groups
        if group
    ]
    episodes = f"{summary['episodes']:,} episode{'s' * (summary['episodes'] > 1)} from seed {summary['seed']}"
    title = f"{world['name']}: {world['n_vehicles']:,} vehicles, {episodes}"
    title += f", {max(requests):,} requests" if len(requests) == 1 else ""
    notes = [
        "Waits count each request once. ± is the standard deviation between episodes. Intervals are paired.",
        f"Km are a vehicle's in an episode. The score is the wait, plus {KM_COST_S:g} s per km and {CANCEL_COST_S:g} s "
        "per customer who gave up, per request.",
        *summary["notes"],
    ]
    notes += [f"{r['policy']} ran on {', '.join(r['devices'])}." for r in results if r["devices"]]
    notes += [
        f"{r['policy']} failed after {len(r['episodes']['seed'])} episode(s): {r['error']}"
        for r in results
        if r["error"]
    ]
    return title, tables, notes


def comparison_text(summary: dict[str, Any], details: bool) -> str:
    title, tables, notes = comparison_tables(summary)
    if details:
        tables += [days_table(summary)] if any(case["dates"] for case in summary["cases"]) else []
        notes += [f"From the import: {note}" for note in summary["import_notes"]]
    return as_text([summary["answer"], title], tables if details else tables[:1], notes)


def day_name(day: str) -> str:
    return f"{date.fromisoformat(day):%a} {day}"


def days_table(summary: dict[str, Any]) -> Rows:
    """Each replayed day's wait, or each episode's."""
    dates = {case["case"]: case["dates"] for case in summary["cases"]}
    columns = []
    for result in summary["results"]:
        episodes = result["episodes"]
        names = list(map(day_name, dates[result["case"]])) or [f"seed {seed}" for seed in episodes["seed"]]
        columns.append(dict(zip(names, episodes.get("wait_time_s", ()), strict=False)))
    days = dict.fromkeys(day for column in columns for day in column)
    rows = [
        [day, *(ABSENT if (wait := column.get(day)) is None else f"{wait:,.0f}" for column in columns)] for day in days
    ]
    return [["wait (s)", *(label_of(result, summary) for result in summary["results"])], *rows]


def as_text(openings: list[str], tables: list[Rows], notes: list[str]) -> str:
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

"""This module renders a benchmark's HTML report, with one chart for each task."""

from typing import Any

from mmdp_lab.running.suite import FORESIGHT
from mmdp_lab.showing.bench_tables import bench_answer, bench_tables, in_order
from mmdp_lab.showing.page import picture, render_page
from mmdp_lab.showing.style import ChartFile, chart, colour

_GREY = "#8b93a1"
_LONGEST_LABEL = 28


def _draw(file: ChartFile, results: list[dict[str, Any]], name: str) -> None:
    """Draw each policy's score over greedy's in the task ``name``. The references are grey."""
    with chart(file, size=(4.6, 0.9 + 0.3 * len(results))) as (axes,):
        for row, result in enumerate(results):
            if ratio := result["by_task"][name]["vs_greedy"]:
                own = _GREY if result["is_reference"] else colour(0)
                axes.plot([ratio["low"] or ratio["mean"], ratio["high"] or ratio["mean"]], [row, row], color=own)
                fill = "none" if result["policy"] == FORESIGHT else "full"
                axes.plot(ratio["mean"], row, "o", color=own, fillstyle=fill)
        axes.set_yticks(range(len(results)), [result["policy"][:_LONGEST_LABEL] for result in results])
        axes.set(xlabel="score over greedy's, with its 95% interval", ylim=(len(results) - 0.5, -0.5))
        axes.set_xlim(left=0)


def render_bench(summary: dict[str, Any], command: str | None) -> str:
    title, tables, notes = bench_tables(summary)
    results = in_order(summary)
    pictures = [
        picture(name, summary["tasks"].get(name, "A scenario of yours"), _draw, results, name)
        for name in results[0]["tasks"]
    ]
    return render_page(
        answer=bench_answer(summary),
        title=title,
        tables=tables[:1],
        notes=notes,
        groups=[{"pictures": pictures}],
        more_tables=tables[1:],
        more_notes=[],
        command=command,
        settings={"Versions": {"suite": summary["suite_version"], "mmdp-gym": summary["release"]}},
    )

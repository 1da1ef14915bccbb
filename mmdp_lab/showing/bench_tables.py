"""This module turns a benchmark's summary into a sentence and rows of text."""

from typing import Any

from mmdp_gym.score import CANCEL_COST_S, KM_COST_S
from mmdp_gym.world.tasks import SUITES
from mmdp_lab.running.suite import CONSTANT, FORESIGHT, FORESIGHT_1
from mmdp_lab.showing.tables import ABSENT, Rows, as_text

_POINTER = "Version 2 of the suite has more towns and tuned baselines: pass --suite 2 (suite=2)."


def ratio_text(ratio: dict[str, Any] | None) -> str:
    if ratio is None:
        return ABSENT
    return f"{ratio['mean']:.3f}" + ("" if ratio["low"] is None else f" [{ratio['low']:.3f}, {ratio['high']:.3f}]")


def is_foresight(result: dict[str, Any]) -> bool:
    return result["is_reference"] and result["policy"] in (FORESIGHT, FORESIGHT_1)


def shown_label(result: dict[str, Any]) -> str:
    """Return the label under which people see a policy."""
    if is_foresight(result):
        return FORESIGHT
    return result["policy"] + (f" ({result['runs']} runs)" if result.get("runs", 1) > 1 else "")


def in_order(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Sort the results, the best first. Foresight comes last, because no real policy can do what it does."""
    return sorted(summary["results"], key=lambda result: (is_foresight(result), result["score"] or 1e9))


def has_baselines(summary: dict[str, Any]) -> bool:
    """Tell whether the best tuned baseline of every task is known."""
    return any(result.get("vs_best_baseline") for result in summary["results"])


def bench_answer(summary: dict[str, Any]) -> str:
    """Say in one sentence how the best of the user's policies compares with the references."""
    own = [result for result in in_order(summary) if not result["is_reference"] and result["score"]]
    if not own:
        return "No policy of yours has an overall figure."
    best = own[0]
    key, whose = (
        ("vs_best_baseline", "the best tuned baseline's") if has_baselines(summary) else ("vs_greedy", "greedy's")
    )
    against = "" if best["policy"] == "cover" else f", and {ratio_text(best['vs_cover'])} of cover's"
    return f"{shown_label(best)} has {ratio_text(best[key])} of {whose} score{against}. Lower is better."


def _score_cells(result: dict[str, Any]) -> list[str]:
    return [ABSENT if score is None else f"{score:.1f}" for score in result["tasks"].values()]


def _score_table(results: list[dict[str, Any]], overall: str | None) -> Rows:
    """Tabulate each task's score. With the heading ``overall``, the ratio to greedy's score comes first."""
    rows = [["policy", *([overall] if overall else []), *(f"{name} (s)" for name in results[0]["tasks"])]]
    for result in results:
        ratio = [ratio_text(result["vs_greedy"])] if overall else []
        rows.append([shown_label(result), *ratio, *_score_cells(result)])
    return rows


def _ratio_table(results: list[dict[str, Any]], key: str) -> Rows:
    """Tabulate one kind of ratio, overall and for each task."""
    rows = [["policy", "overall [95%]", *results[0]["tasks"]]]
    for result in results:
        rows.append([shown_label(result), *(ratio_text(part[key]) for part in (result, *result["by_task"].values()))])
    return rows


def _baseline_table(results: list[dict[str, Any]], summary: dict[str, Any]) -> Rows:
    """Tabulate the overall figures of version 2. A town is named by its task and its number."""
    short = {name: f"{task} {k}" for task, names in summary["towns"].items() for k, name in enumerate(names)}
    rows = [["policy", "over best baseline [95%]", "IQM [95%]", "over greedy", "towns lost", "worst town"]]
    for result in results:
        cells = [ratio_text(result["vs_best_baseline"]), ratio_text(result["iqm_vs_best_baseline"])]
        cells.append(ABSENT if result["score"] is None else f"{result['score']:.3f}")
        if worst := result["worst_town"]:
            cells += [f"{result['towns_lost']:.0%}", f"{worst['ratio']:.2f} ({short[worst['name']]})"]
        else:
            cells += [ABSENT, ABSENT]
        rows.append([shown_label(result), *cells])
    return rows


def main_tables(summary: dict[str, Any]) -> list[Rows]:
    """Return the tables that the terminal, the report and LaTeX all show."""
    results = in_order(summary)
    if has_baselines(summary):
        return [_baseline_table(results, summary), _score_table(results, None)]
    return [_score_table(results, "overall [95%]")]


def more_tables(summary: dict[str, Any]) -> dict[str, Rows]:
    """Return the tables that only the report shows, by their headings."""
    results = in_order(summary)
    ratios = {"vs_best_baseline": "the best baseline's"} if has_baselines(summary) else {}
    ratios |= {"vs_greedy": "greedy's", "vs_cover": "cover's"}
    tables = {f"Each task's score over {whose}": _ratio_table(results, key) for key, whose in ratios.items()}
    for label, texts in summary.get("baselines", {}).items():
        tables[f"The options of {label}"] = [["task", "policy"], *map(list, texts.items())]
    return tables


def _definitions(summary: dict[str, Any]) -> list[str]:
    overall = "Overall is the geometric mean of each town's score over greedy's."
    if summary["suite_version"] == 1:
        return [f"{overall} Its interval is paired by town."]
    notes = [
        "A task's score is the geometric mean over runs and towns. Intervals resample runs, and each task's towns."
    ]
    if not has_baselines(summary):
        return [*notes, overall, "The figures against the best baseline need the suite's tasks and all its references."]
    chosen = ", ".join(f"{task}: {summary['best_baselines'][task]}" for task in summary["tasks"])
    return [
        *notes,
        "A ratio is the geometric mean of the towns' ratios, and IQM is their interquartile mean over the best "
        "baseline.",
        f"For those two, the best baseline is chosen per task ({chosen}).",
        "For the towns lost and the worst town, it is chosen per town, which is stricter.",
    ]


def bench_notes(summary: dict[str, Any]) -> list[str]:
    """Return the notes under the main tables."""
    results = summary["results"]
    suite = summary["suite_version"]
    notes = [
        f"A score is the wait, plus {KM_COST_S:g} s per km and {CANCEL_COST_S:g} s per lost customer, per request.",
        *_definitions(summary),
    ]
    if any(map(is_foresight, results)):
        notes.append("Foresight sees future requests, which no policy does. It is a heuristic, and not a lower bound.")
    if len(summary["tasks"]) < len(SUITES[suite].tasks):
        notes.append("Not all tasks were played, so the overall figure is not the suite's.")
    if cities := [name for name in results[0]["tasks"] if name not in summary["tasks"]]:
        untuned = ", and the constant action is not tuned there" if suite == 1 else ", where no baseline is tuned"
        has_tuned = any(result["policy"] == CONSTANT for result in results)
        notes.append(f"The overall figure leaves out {', '.join(cities)}{untuned if has_tuned else ''}.")
    notes += [f"{shown_label(result)} failed on {result['error']}" for result in results if result["error"]]
    return notes


def bench_title(summary: dict[str, Any]) -> str:
    return f"Suite {summary['suite_version']}, {summary['split']} towns"


def bench_text(summary: dict[str, Any]) -> str:
    notes = bench_notes(summary) + ([_POINTER] if summary["suite_version"] == 1 else [])
    return as_text([bench_answer(summary), bench_title(summary)], main_tables(summary), notes)

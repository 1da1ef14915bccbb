"""This module turns a benchmark's summary into a sentence and rows of text."""

from typing import Any

from mmdp_gym.score import CANCEL_COST_S, KM_COST_S
from mmdp_gym.world.tasks import SUITES
from mmdp_lab.running.suite import CONSTANT, FORESIGHT
from mmdp_lab.showing.tables import ABSENT, Rows, as_text


def ratio_text(ratio: dict[str, Any] | None) -> str:
    if ratio is None:
        return ABSENT
    return f"{ratio['mean']:.3f}" + ("" if ratio["low"] is None else f" [{ratio['low']:.3f}, {ratio['high']:.3f}]")


def in_order(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Sort the results, the best first. Foresight comes last, because no real policy can do what it does."""
    return sorted(summary["results"], key=lambda result: (result["policy"] == FORESIGHT, result["score"] or 1e9))


def bench_answer(summary: dict[str, Any]) -> str:
    """Say in one sentence how the best of the user's policies compares with greedy and cover."""
    own = [result for result in in_order(summary) if not result["is_reference"] and result["score"]]
    if not own:
        return "No policy of yours has an overall figure."
    best = own[0]
    against = "" if best["policy"] == "cover" else f", and {ratio_text(best['vs_cover'])} of cover's"
    return f"{best['policy']} has {ratio_text(best['vs_greedy'])} of greedy's score{against}. Lower is better."


def bench_tables(summary: dict[str, Any]) -> tuple[str, list[Rows], list[str]]:
    """Return a benchmark's title, its tables with the main one first, and the notes under them."""
    results = in_order(summary)
    names = list(results[0]["tasks"])
    main = [["policy", "overall [95%]", *(f"{name} (s)" for name in names)]]
    against = [["over cover's", "overall [95%]", *names]]
    for result in results:
        scores = [ABSENT if score is None else f"{score:.1f}" for score in result["tasks"].values()]
        main.append([result["policy"], ratio_text(result["vs_greedy"]), *scores])
        ratios = [ratio_text(result["by_task"][name]["vs_cover"]) for name in names]
        against.append([result["policy"], ratio_text(result["vs_cover"]), *ratios])
    notes = [
        f"A score is the wait, plus {KM_COST_S:g} s per km and {CANCEL_COST_S:g} s per lost customer, per request.",
        "Overall is the geometric mean of each town's score over greedy's. Its interval is paired by town.",
    ]
    labels = [result["policy"] for result in results]
    if FORESIGHT in labels:
        notes.append("Foresight is shown the requests to come, which no policy is.")
    if len(summary["tasks"]) < len(SUITES[1].tasks):
        notes.append("Not all tasks were played, so the overall figure is not the suite's.")
    if cities := [name for name in names if name not in summary["tasks"]]:
        untuned = ", and the constant action is not tuned there" if CONSTANT in labels else ""
        notes.append(f"The overall figure leaves out {', '.join(cities)}{untuned}.")
    notes += [f"{result['policy']} failed on {result['error']}" for result in results if result["error"]]
    return f"Suite {summary['suite_version']}, {summary['split']} towns", [main, against], notes


def bench_text(summary: dict[str, Any]) -> str:
    title, tables, notes = bench_tables(summary)
    return as_text([bench_answer(summary), title], tables[:1], notes)

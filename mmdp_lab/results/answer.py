"""A comparison in one sentence: who won, by how much, how surely, and at what cost in distance."""

import numpy as np

from mmdp_lab.results.result import Result


def _seconds(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 0.095 else f"{value:,.1f}"


def _lost(result: Result) -> float:
    """The share of the requests that cancelled."""
    return float(result["cancelled"].sum() / result["requests"].sum())


def answer(results: list[Result]) -> str:
    ranked = sorted((r for r in results if not r.error and r.run.seeds and not np.isnan(r.mean())), key=Result.mean)
    if not ranked:
        return "No policy has a wait to show: each failed, or met no request."
    best = ranked[0]
    km = ranked[0].mean("travel_distance_km")
    if len(ranked) == 1:
        return f"With {best.policy}, customers wait {_seconds(best.mean())} s, and a vehicle drives {km:,.1f} km."
    second = ranked[1]
    gap = second.minus(best)
    their_km = second.mean("travel_distance_km")
    if gap["mean"] == 0:
        sentence = f"{best.policy} and {second.policy} wait least, {_seconds(best.mean())} s each; the first drives "
    else:
        if gap["low"] is None:
            sure = "one episode cannot tell how surely"
        else:
            sure = f"95% interval {_seconds(gap['low'])} to {_seconds(gap['high'])} s"
            sure += ", so it may be chance" * (gap["low"] <= 0)
        sentence = (
            f"{best.policy} waits least, {_seconds(best.mean())} s: {_seconds(gap['mean'])} s or "
            f"{gap['mean'] / second.mean():.1%} less than {second.policy} ({sure}), and it drives "
        )
    change = km / their_km - 1 if their_km else 0.0
    sentence += "as far" if abs(change) < 5e-4 else f"{abs(change):.1%} {'farther' if change > 0 else 'less'}"
    if _lost(best) or _lost(second):
        sentence += f", while {_lost(best):.1%} of its customers give up against {_lost(second):.1%}"
    return sentence + "."

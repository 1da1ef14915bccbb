"""This module puts a comparison into one sentence: who won, by how much, how surely, and at what cost in distance."""

from typing import Any

import numpy as np

from mmdp_lab.results.cases import change
from mmdp_lab.results.ranking import METRICS, loss, ranked
from mmdp_lab.results.result import Result, cancelled_share

_MOST_CLAUSES = 2  # A sentence on more cases than this is too long to read.


def _seconds(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 0.095 else f"{value:,.1f}"


def _certainty(gap: dict[str, Any], unit: str = " s") -> str:
    """Put a difference's interval into words, and warn if it includes 0."""
    if gap["low"] is None:
        return "one episode cannot tell how surely"
    chance = ", so it may be chance" if gap["low"] <= 0 <= gap["high"] else ""
    return f"95% interval {_seconds(gap['low'])} to {_seconds(gap['high'])}{unit}{chance}"


def _ride_cost(result: Result) -> str | None:
    """Format the cost of a ride, or return None if there are no prices or nobody was picked up."""
    if "cost_per_ride" not in result.run.metrics or np.isnan(cost := result.mean("cost_per_ride")):
        return None
    return f"{cost:,.2f}"


def _describe_single(result: Result) -> str:
    parts = [f"customers wait {_seconds(result.mean())} s"]
    if lost := cancelled_share(result):
        parts.append(f"{lost:.1%} of them give up")
    parts.append(f"a vehicle drives {result.mean('travel_distance_km'):,.1f} km")
    if not result["picked_up"].any():
        parts.append("nobody is picked up")
    elif cost := _ride_cost(result):
        parts.append(f"a ride costs {cost}")
    return f"With {result.policy}, {', '.join(parts[:-1])}, and {parts[-1]}."


def _describe_lead(best: Result, second: Result, metric: str) -> str:
    """Say how far the best policy is ahead of the second. The caller ends the sentence with the distance driven."""
    gap = best.minus(second, metric) if metric == "profit" else second.minus(best, metric)
    value = _seconds(best.mean(metric))
    if metric == "profit":
        return (
            f"{best.policy} earns most, {value} per episode: {_seconds(gap['mean'])} more than {second.policy} "
            f"({_certainty(gap, '')}), and it drives "
        )
    verb, superlative = ("wait", "least") if metric == "wait_time_s" else ("score", "best")
    if gap["mean"] == 0:
        return f"{best.policy} and {second.policy} {verb} {superlative}, {value} s each; the first drives "
    return (
        f"{best.policy} {verb}s {superlative}, {value} s: {_seconds(gap['mean'])} s or "
        f"{gap['mean'] / second.mean(metric):.1%} less than {second.policy} ({_certainty(gap)}), and it drives "
    )


def answer(results: list[Result], metric: str = "wait_time_s") -> str:
    """Set the best policy against the second best, or describe the only policy that has figures."""
    if not (order := ranked(results, metric)):
        return "No policy has a wait to show: each failed, or met no request."
    if len(order) == 1:
        return _describe_single(order[0])
    best, second = order[:2]
    their_km = second.mean("travel_distance_km")
    more = best.mean("travel_distance_km") / their_km - 1 if their_km else 0.0
    sentence = _describe_lead(best, second, metric)
    sentence += "as far" if abs(more) < 5e-4 else f"{abs(more):.1%} {'farther' if more > 0 else 'less'}"
    if cancelled_share(best) or cancelled_share(second):
        sentence += (
            f", while {cancelled_share(best):.1%} of its customers give up against {cancelled_share(second):.1%}"
        )
    return sentence + "."


def _describe_change(result: Result, base: Result, metric: str, paired: bool) -> str:
    """Say how a policy's result in a later case differs from its ``base`` result in the first case."""
    gap = change(result, base, metric, paired)
    before = base.mean(metric)
    unit = "" if metric == "profit" else " s"
    name = next(word for word, own in METRICS.items() if own == metric)
    clause = f"{result.case} leaves the {name} at {_seconds(before)}{unit}"
    if gap["mean"]:
        share = f" or {gap['mean'] / abs(before):+.0%}" if before else ""
        clause = (
            f"{result.case} {'raises' if gap['mean'] > 0 else 'lowers'} the {name} from {_seconds(before)} to "
            f"{_seconds(result.mean(metric))}{unit}, by {_seconds(gap['mean'])}{unit}{share} ({_certainty(gap, unit)})"
        )
    if cancelled_share(result) or cancelled_share(base):
        clause += f", and {cancelled_share(result):.1%} give up against {cancelled_share(base):.1%}"
    if not result["picked_up"].any():
        clause += ", and nobody is picked up"
    elif (cost := _ride_cost(result)) and (cost_before := _ride_cost(base)):
        clause += f", and a ride costs {cost} against {cost_before}"
    return clause


def answer_of_cases(results: list[Result], paired: dict[str, bool], metric: str) -> str:
    """Say what each later case changes, for the policy that is best in the first case.

    ``paired`` lists the cases in order, and says of each whether it has the same customers as the first. With a single
    case, this is `answer`. Of many cases, only the worst is described.
    """
    first = next(iter(paired))
    bases = ranked((result for result in results if result.case == first), metric)
    if len(paired) == 1 or not bases:
        return answer([result for result in results if result.case == first], metric)
    later = [r for r in results if r.case != first and r.policy == bases[0].policy and ranked([r], metric)]
    if len(later) > _MOST_CLAUSES:
        worst = max(later, key=lambda result: loss(result, metric))
        clause = _describe_change(worst, bases[0], metric, paired[worst.case])
        return f"With {worst.policy}, the table compares {len(later)} further cases. In the worst, {clause}."
    clauses = [_describe_change(result, bases[0], metric, paired[result.case]) for result in later]
    return f"With {bases[0].policy}, {'; '.join(clauses)}." if clauses else _describe_single(bases[0])

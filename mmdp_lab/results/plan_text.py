"""This module puts a plan into sentences: the decision, the promise, the capacity, the check and the risks.

All functions but `equipment` read the plan's JSON. Each figure in a sentence says which days it is of.
"""

from typing import Any

from mmdp_gym import Scenario
from mmdp_lab.results.places import share_text
from mmdp_lab.results.plans import inventory
from mmdp_lab.results.targets import MEAN_WAIT, Target
from mmdp_lab.running.places import SHARE_IN_TIME

Summary = dict[str, Any]
_MOST_NAMED = 3  # A sentence names so many of the places that are served badly.


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def target_of(summary: Summary) -> Target | None:
    target = summary["target"]
    return Target(*(target[name] for name in Target._fields)) if target else None


def _figure(figures: dict[str, Any], metric: str) -> float:
    return figures[metric]["mean"] if isinstance(figures[metric], dict) else figures[metric]


def _figure_text(value: float, metric: str) -> str:
    return share_text(value) if metric == SHARE_IN_TIME else f"{value:,.1f} s"


def _equipment(items: dict[str, Any]) -> str:
    battery = f" with {items['battery_kwh']:g} kWh batteries" if items["battery_kwh"] else ""
    parts = [counted(items["n_vehicles"], "vehicle") + battery, counted(items["n_stations"], "station")]
    if items["n_plugs"]:
        parts.append(counted(items["n_plugs"], "plug"))
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def equipment(scenario: Scenario) -> str:
    """List a scenario's vehicles, batteries, stations and plugs."""
    return _equipment(inventory(scenario))


def decision(summary: Summary) -> str:
    return f"The plan needs {_equipment(summary)}."


def _outcome(figures: dict[str, Any], target: Target | None) -> str:
    aim = target or Target(0, MEAN_WAIT)
    lost = f", and {figures['cancelled_share']:.1%} give up" if figures["cancelled_share"] else ""
    return f"the {aim.name} is {_figure_text(_figure(figures, aim.metric), aim.metric)}{lost}"


def _promise(summary: Summary, target: Target) -> str:
    what_ifs = ""
    if cases := summary["what_ifs"]:
        hardest = (min if target.share else max)(cases, key=lambda case: _figure(case["history"], target.metric))
        what_ifs = f" The fleet is sized so that it also holds there under the hardest what-if, {hardest['case']}."
    return (
        f"It promises {target}, over all days together, while demand is like the history's. On history, "
        f"{_outcome(summary['history'], target)}.{what_ifs}"
    )


def _unit(summary: Summary) -> str:
    """Return the word for what is judged singly. It is a day, unless the episodes have another length."""
    return "day" if set(summary["days"]["length_days"]) == {1} else "episode"


def _capacity(summary: Summary) -> str:
    unit = _unit(summary)
    length = "" if unit == "day" else f" of {24 * max(summary['days']['length_days']):,.3g} hours"
    capacity = summary["capacity"]
    today = f"the history's mean of {capacity['today_requests_per_day']:,.0f}"
    if not capacity["requests_per_day"]:
        return (
            f"No single {unit}{length} can be promised. Even far below {today} requests per day, more than one in ten "
            "misses the target."
        )
    headroom, is_lower_bound = capacity["headroom"], capacity["is_lower_bound"]
    text = (
        f"With up to {capacity['requests_per_day']:,} requests per day{', and perhaps more' * is_lower_bound}, you "
        f"can expect at least nine in ten {unit}s{length} to keep the promise. That demand is "
        f"{abs(headroom):.0%} {'below' if headroom < 0 else 'above'} {today} per day."
    )
    if (vehicles := capacity["vehicles_per_10_percent"]) is not None:
        plugs = ", with plugs in proportion" if summary["n_plugs"] else ""
        return f"{text} Each further 10% of capacity takes about {vehicles:,.1f} vehicles{plugs}."
    return text if is_lower_bound else f"{text} Twice the fleet would not raise that by 30%."


def days_by_capacity(summary: Summary) -> tuple[list[bool], list[bool]]:
    """Say whether each day of the check met the target: first the days within the capacity, and then those beyond."""
    days = list(zip(summary["days"]["requests_per_day"], summary["days"]["meets_target"], strict=True))
    capacity = summary["capacity"]["requests_per_day"]
    return [met for count, met in days if count <= capacity], [met for count, met in days if count > capacity]


def _check(summary: Summary, target: Target | None) -> str:
    check, days = summary["check"], summary["days"]
    dates = f" from {days['dates'][0]} on" if days["dates"] else ""
    text = (
        f"On the {summary['checked_on']}{dates}, which played no part in the decision, there are "
        f"{check['requests_per_day']:,.0f} requests per day and {_outcome(check, target)}"
    )
    if not target:
        return f"{text}."
    text += f", which {'meets' if check['meets_target'] else 'misses'} the target."
    unit = _unit(summary)
    for results, where in zip(days_by_capacity(summary), ("Within", "Beyond"), strict=True):
        if results:
            text += f" {where} the capacity, it keeps the promise on {sum(results):,} of {counted(len(results), unit)}."
    if missed := [case["case"] for case in summary["what_ifs"] if not case["check"]["meets_target"]]:
        text += f" If {' or '.join(missed)} is applied to the {summary['checked_on']}, it misses the target."
    return text


def total_cost(figures: dict[str, Any]) -> float:
    return sum(item["cost"] for item in figures["costs_per_day"])


def _cost(summary: Summary) -> str:
    def clause(figures: dict[str, Any]) -> str:
        ride = "" if figures["cost_per_ride"] is None else f", or {figures['cost_per_ride']:,.2f} per ride"
        return f"{total_cost(figures):,.2f}{ride}"

    history, check = clause(summary["history"]), clause(summary["check"])
    return f"On history, a day costs {history}. On the {summary['checked_on']}, a day costs {check}."


def statements(summary: Summary) -> dict[str, str]:
    """Return what a reader must know after the decision, each under its heading."""
    target = target_of(summary)
    if target:
        found = {"Promise": _promise(summary, target), "Capacity": _capacity(summary)}
    else:
        found = {
            "Service": f"No target was given, so nothing is promised. On history, {_outcome(summary['history'], None)}."
        }
    found["Check"] = _check(summary, target)
    return found | ({"Cost": _cost(summary)} if "costs_per_day" in summary["history"] else {})


def _hindsight(summary: Summary) -> str:
    """Say which fleet would have met the target in the check, and what it costs."""
    fleet = summary["target"]["fleet_in_hindsight"]
    under = " under every what-if" if summary["what_ifs"] else ""
    same = ", with the same plugs" if summary["n_plugs"] else ""
    size = counted(fleet, "vehicle") if fleet else "no fleet of up to three times the size"
    text = f"On the {summary['checked_on']}, {size} would have met the target{under}{same}."
    if not fleet:
        return text
    figures = next(one for one in summary["by_fleet_checked"] if one["n_vehicles"] == fleet)
    cost = f", at {total_cost(figures):,.2f} for such a day" if "costs_per_day" in figures else ""
    return f"{text} Choose that fleet instead only if you expect such days{cost}."


def _demand_risks(summary: Summary, target: Target) -> list[str]:
    capacity, days, checked_on = summary["capacity"], summary["days"], summary["checked_on"]
    risks = []
    if 0 < capacity["requests_per_day"] < capacity["today_requests_per_day"]:
        risks.append(
            "The capacity is below the history's mean demand. Quiet days make up for busy ones, so expect single days "
            "to miss the target. For a margin, plan with a what-if such as demand_scale=1.3."
        )
    if days["dates"] and (missed := [k for k, met in enumerate(days["meets_target"]) if not met]):
        values = days[target.metric][0] if target.metric == MEAN_WAIT else days[target.metric]
        is_at = "is" if _unit(summary) == "day" else "begin on"
        worst = (min if target.share else max)(missed, key=values.__getitem__)
        risks.append(
            f"Single {_unit(summary)}s miss the target. The worst of the {checked_on} {is_at} {days['dates'][worst]}, "
            f"with {days['requests_per_day'][worst]:,.0f} requests per day: the {target.name} is "
            f"{_figure_text(values[worst], target.metric)}."
        )
    if days["dates"] and (n_missed := days_by_capacity(summary)[0].count(False)):
        risks.append(
            f"The capacity is no sharp limit: {counted(n_missed, _unit(summary))} within it missed the target. Where "
            "and when the requests come matters too, and on a quiet day a few late pickups weigh more."
        )
    for case in summary["what_ifs"]:
        if not case["check"]["meets_target"]:
            risks.append(f"Under {case['case']}, on the {checked_on}, {_outcome(case['check'], target)}.")
    return risks if summary["target"]["met_in_check"] else [*risks, _hindsight(summary)]


def _place_risks(summary: Summary) -> list[str]:
    used = {kind: [row for row in summary[kind]["by_place"] if row["requests"]] for kind in ("history", "check")}
    missed = {kind: [row for row in rows if not row["meets_target"]] for kind, rows in used.items()}
    if not missed["history"] and not missed["check"]:
        return []
    text = (
        f"The promise is for the whole city. On history, it is missed around {len(missed['history']):,} of "
        f"{counted(len(used['history']), 'station')}. On the {summary['checked_on']}, it is missed around "
        f"{len(missed['check']):,} of {len(used['check']):,}."
    )
    if rows := sorted(missed["history"], key=lambda row: -row["requests"] * (1 - row[SHARE_IN_TIME]))[:_MOST_NAMED]:
        share = sum(row["requests"] for row in missed["history"]) / sum(row["requests"] for row in used["history"])
        names = "; ".join(row["name"] for row in rows)
        text += f" On history, those places have {share:.0%} of the requests."
        text += f" The largest numbers of late pickups are at: {names}."
    return [text]


def risks(summary: Summary) -> list[str]:
    """List what could go wrong, as far as the plan's figures show it."""
    target = target_of(summary)
    return _demand_risks(summary, target) + _place_risks(summary) if target else []

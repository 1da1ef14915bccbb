"""This module measures the plan that the search chose, and collects all its figures as plain data.

Every figure belongs either to the *history*, which is the days on which the plan was decided, or to the *check*, which
is days that the search never saw.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from mmdp_gym import InputError, Scenario
from mmdp_gym.world.assumptions import cautions
from mmdp_gym.world.demand import DAY_S
from mmdp_gym.world.scenario import service_s
from mmdp_lab.planning.boundary import find_boundary
from mmdp_lab.planning.capacity import capacity_of
from mmdp_lab.planning.search import Search
from mmdp_lab.planning.sizing import PRECISION, SMALLER_FLEET_RATIO, charge_limit, floor_s
from mmdp_lab.planning.trials import Kind
from mmdp_lab.results.cases import dates_of
from mmdp_lab.results.cautions import charge_notes
from mmdp_lab.results.costs import daily_costs
from mmdp_lab.results.places import place_rows
from mmdp_lab.results.plans import figures, inventory, station_rows
from mmdp_lab.results.result import Result
from mmdp_lab.results.targets import Target
from mmdp_lab.running.places import SHARE_IN_TIME

_LARGER_FLEET_RATIO = 1.2  # The report shows a fleet that is so much larger than the plan's, and a smaller one.
_MOST_HINDSIGHT_RATIO = 3  # A fleet that must be this many times the plan's is no longer a correction of it.
_KINDS: tuple[Kind, Kind] = ("history", "check")


class Review:
    """A review simulates the plan ``after`` beside the scenario ``before``, with the trials of its ``search``."""

    def __init__(self, before: Scenario, after: Scenario, search: Search, target: Target | None) -> None:
        self._before = before
        self._after = after
        self._search = search
        self._target = target
        self._judge = search.judge
        self._trials = search.judge.trials
        self._results = {kind: self._judge.play(after, "checking", kind) for kind in _KINDS}

    def _figures(self, scenario: Scenario, result: Result, kind: Kind) -> dict[str, Any]:
        """Return the figures of a trial, with its demand, its costs and whether it meets the target."""
        trial = self._trials.episodes(scenario, kind)
        days = sum(episodes.days * len(episodes.seeds) for episodes in trial)
        paid_days = sum(service_s(episodes.scenario) / DAY_S * len(episodes.seeds) for episodes in trial)
        found = figures(result) | {"requests_per_day": result["requests"].sum() / days}
        if scenario.prices:
            found["costs_per_day"] = daily_costs(scenario, result, paid_days)
            found["revenue_per_day"] = result["revenue"].sum() / paid_days
        return found | ({"meets_target": self._target.met_by(result)} if self._target else {})

    def _of(self, scenario: Scenario, kind: Kind) -> dict[str, Any]:
        return self._figures(scenario, self._trials.play([scenario], kind, "comparing")[0], kind)

    def _with_fleet(self, count: int) -> Scenario:
        return self._search.with_fleet(count).replace(
            battery=self._after.battery, station_plugs=self._after.station_plugs
        )

    def _by_fleet(self, kind: Kind, fleets: Iterable[float]) -> list[dict[str, Any]]:
        """Simulate these fleets and the plan's, with the plan's stations, batteries and plugs."""
        least, most = self._judge.conditions.fewest_vehicles, self._search.room
        counts = sorted({min(max(round(fleet), least), most) for fleet in (*fleets, self._after.n_vehicles)})
        scenarios = list(map(self._with_fleet, counts))
        self._trials.play(scenarios, kind, "other fleets")
        return [{"n_vehicles": scenario.n_vehicles} | self._of(scenario, kind) for scenario in scenarios]

    def _by_battery(self) -> list[dict[str, Any]]:
        return [
            {"battery_kwh": size_kwh, "refusal": plan}
            if isinstance(plan, str)
            else inventory(plan) | self._of(plan, "history")
            for size_kwh, plan in sorted(self._search.by_battery.items())
        ]

    def _what_ifs(self) -> list[dict[str, Any]]:
        scenarios = self._judge.conditions.scenarios(self._after)
        return [
            {"case": label, "changes": what_if.text}
            | {kind: self._figures(scenarios[k], self._results[kind][k], kind) for kind in _KINDS}
            for k, (label, what_if) in enumerate(self._judge.conditions.what_ifs.items(), 1)
        ]

    def _days(self) -> dict[str, Any]:
        """List the figures of each episode of the check. Those of replayed days are in the order of their dates."""
        trial = self._trials.episodes(self._after, "check")
        dates = [day for episodes in trial for day in dates_of(*episodes)]
        lengths = [episodes.days for episodes in trial for _ in episodes.seeds]
        order = sorted(range(len(lengths)), key=dates.__getitem__) if dates else list(range(len(lengths)))
        checks = self._results["check"]

        def column(result: Result, metric: str) -> list[float | None]:
            values = result.run.to_dict()["metrics"][metric]
            return [values[k] for k in order]

        days = {
            "dates": sorted(dates),
            # A what-if with another horizon has other episodes, which belong to no row here.
            "wait_time_s": [column(one, "wait_time_s") for one in checks if one.run.seeds == checks[0].run.seeds],
            "wait_time_p95_s": column(checks[0], "wait_time_p95_s"),
            SHARE_IN_TIME: column(checks[0], SHARE_IN_TIME),
            "length_days": [lengths[k] for k in order],
            "requests_per_day": (checks[0]["requests"] / lengths)[order].tolist(),
        }
        if self._target:
            days["meets_target"] = (self._target.episode_strains(checks[0]) <= 1)[order].tolist()
        return days

    def _fleet_in_hindsight(self, target: Target) -> int | None:
        """Find the smallest fleet that would have met the target in the check, if it is not far above the plan's."""

        def strain_of(count: float) -> float:
            note = f"trying {count:,.0f} vehicles in hindsight"
            return target.strain(*self._judge.play(self._with_fleet(int(count)), note, "check"))

        fleet = self._after.n_vehicles
        found = find_boundary(strain_of, fleet, fleet, min(_MOST_HINDSIGHT_RATIO * fleet, self._search.room), PRECISION)
        return int(found.enough) if found else None

    def _verdict(self, target: Target) -> dict[str, Any]:
        is_met = target.met_by(*self._results["check"])
        hindsight = None if is_met else self._fleet_in_hindsight(target)
        return target._asdict() | {"met_in_check": is_met, "fleet_in_hindsight": hindsight}

    def _by_place(self, kind: Kind) -> list[dict[str, Any]]:
        rows = place_rows(self._after, self._results[kind][0])
        if target := self._target:
            for row in rows:
                row["meets_target"] = not row["requests"] or target.is_met_at(row["wait_time_s"], row[SHARE_IN_TIME])
        return rows

    def _unplanned(self) -> dict[str, Any]:
        """Measure the scenario as it was given. It has no figures if only the plan's battery lasts its longest job."""
        with suppress(InputError):
            return {kind: self._of(self._before, kind) for kind in _KINDS}
        return {}

    def warnings(self) -> list[str]:
        """List the ways in which charging may make the plan fail."""
        limit = charge_limit(self._after, self._judge)
        return [limit] * bool(limit) + charge_notes(self._after, self._results["check"][:1])

    def assumptions(self) -> list[str]:
        """List what the simulation assumes under each condition. The check plays every day, so none is left out."""
        notes: dict[str, str] = {}
        labels = ["", *(f"{label}: " for label in self._judge.conditions.what_ifs)]
        for label, scenario in zip(labels, self._judge.conditions.scenarios(self._after), strict=True):
            for note in cautions(scenario):
                if "do not fill an episode" not in note:
                    notes.setdefault(note, label + note)
        return list(notes.values())

    def to_dict(self) -> dict[str, Any]:
        """Return the figures of a plan's JSON."""
        after, target = self._after, self._target
        verdict = self._verdict(target) if target else {}
        smaller, larger = (ratio * after.n_vehicles for ratio in (SMALLER_FLEET_RATIO, _LARGER_FLEET_RATIO))
        # The check has more days than the history, so it gets only the one other fleet that a reader would ask about.
        other = smaller if verdict.get("met_in_check") else verdict.get("fleet_in_hindsight") or larger
        return inventory(after) | {
            "target": verdict or None,
            "capacity": capacity_of(after, self._trials, target) if target else None,
            "floor_s": floor_s(after, target.quantile if target else None),
            **{str(kind): self._of(after, kind) | {"by_place": self._by_place(kind)} for kind in _KINDS},
            "what_ifs": self._what_ifs(),
            "fares": {"ride": after.prices.fare, "km": after.prices.fare_km} if after.prices else None,
            "history_dates": self._trials.days.dates,
            "days": self._days(),
            "checked_on": "replayed days" if after.replay else "unseen episodes",
            "before": inventory(self._before) | self._unplanned(),
            "by_fleet": self._by_fleet("history", [smaller, larger]),
            "by_fleet_checked": self._by_fleet("check", [other]),
            "by_stations": self._search.by_stations,
            "by_battery": self._by_battery(),
            "stations": station_rows(self._before, after),
        }

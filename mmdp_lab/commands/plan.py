"""`plan` finds how many vehicles a city needs and where its stations go. The search is in ``mmdp_lab.planning``."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.errors import check_count, check_flag, check_number
from mmdp_gym.files import PathLike, atomic_folder, check_writable
from mmdp_gym.world import limits
from mmdp_gym.world.assumptions import cautions
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_lab.planning.search import Search
from mmdp_lab.planning.sites import Sites
from mmdp_lab.planning.sizing import MAX_CANCELLED, Conditions, Target, charge_limit, floor_s
from mmdp_lab.planning.trials import Trials
from mmdp_lab.results.cases import dates_of
from mmdp_lab.results.cautions import bad_day_notes, charge_notes
from mmdp_lab.results.plans import FORMAT_VERSION, PLAN_FILES, figures, station_rows, stations_csv, stations_geojson
from mmdp_lab.results.result import Result, cancelled_share
from mmdp_lab.running.changes import Changes, what_ifs
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.study import open_study
from mmdp_lab.showing.tables import as_text, plan_table

_FLEET_FACTORS = (0.7, 0.85, 1.0, 1.2, 1.5)  # The chart shows these multiples of the planned fleet.
_STAGES = 4
_DECIDED = {"n_vehicles", "stations", "station_names", "network", "demand", "request_interval_s", "replay", "past"}


@dataclass(frozen=True, repr=False)
class Plan:
    """A plan holds the fleet and the stations that `plan` chose, and how they fared.

    ``print`` it for the answer and a table.

    Parameters
    ----------
    scenario : Scenario
        The planned scenario, which `compare` and ``gym.make`` take.
    _before : Scenario
        Internal: the scenario as it was given.
    _summary : dict
        Internal: the data that `to_dict` returns.
    """

    scenario: Scenario
    _before: Scenario
    _summary: dict[str, Any]

    def __repr__(self) -> str:
        return as_text([self._summary["answer"]], [plan_table(self._summary)], self._summary["notes"])

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as plain data.

        Returns
        -------
        dict
            What ``mmdp plan --json`` prints.
        """
        return json.loads(json.dumps(self._summary))

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the scenario, ``report.html``, ``plan.json``, ``stations.csv`` and, on a real map,
        ``stations.geojson``.

        Parameters
        ----------
        folder : path
            The folder to write.
        overwrite : bool
            Whether to replace what exists.

        Raises
        ------
        InputError
            If the folder is not empty and ``overwrite`` is false, or its place cannot be written to.
        """
        from mmdp_lab.showing.plan_report import render_plan  # It loads matplotlib.

        rows = self._summary["stations"]
        texts = [json.dumps(self._summary), render_plan(self._before, self.scenario, self._summary), stations_csv(rows)]
        if self.scenario.network.crs:
            texts.append(stations_geojson(rows))
        with atomic_folder(folder, overwrite, outdated=r"stations\.geojson") as draft:
            self.scenario.save(draft)
            for name, text in zip(PLAN_FILES, texts, strict=False):
                (draft / name).write_text(text, "utf-8", newline="")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _n_plugs(world: Scenario) -> int | None:
    return None if world.station_plugs is None else int(world.station_plugs.sum())


def _answer(after: Scenario, target: Target | None, history: Result, checks: list[Result], checked_on: str) -> str:
    """Put the plan into one sentence. ``checks`` has the plan's check, followed by that of each what-if."""
    aim = target or Target(np.inf, "wait_time_s")
    check = checks[0]
    plugs = f" with {_count(n_plugs, 'plug')}" if (n_plugs := _n_plugs(after)) else ""
    sentence = (
        f"With {_count(after.n_vehicles, 'vehicle')} at {_count(after.n_stations, 'station')}{plugs}, the "
        f"{aim.name} is {history.mean(aim.metric):.0f} s on history and "
        f"{check.mean(aim.metric):.0f} s on the {checked_on}"
    )
    if len(checks) > 1:
        sentence += f" ({max(result.mean(aim.metric) for result in checks[1:]):.0f} s in the worst what-if)"
    if lost := max(map(cancelled_share, checks)):
        sentence += f", with {lost:.1%} giving up"
    if target:
        sentence += f", which {'meets' if target.met_by(*checks) else 'misses'} the target of {target.wait_s:g} s"
    cost = check.mean("cost_per_ride") if after.prices else np.nan  # It is not a number if nobody was picked up.
    return sentence + ("." if np.isnan(cost) else f". A ride costs {cost:,.2f}.")


def _notes(before: Scenario, after: Scenario, check: Result) -> list[str]:
    """List what could mislead in the plan that turns ``before`` into ``after``."""
    notes = [] if after.network.crs else ["The map is no real place, so stations are written in metres, as CSV alone."]
    if before.replay is None and before.network.crs:
        notes.append("No real day was held back to check it on. Import with --replay-from for that.")
    if lost := cancelled_share(check):
        notes.append(f"{lost:.1%} of the customers give up, and their waits count only until unplanned.")
    if before.station_capacity is not None and after.station_capacity is not None:
        notes.append(
            f"The stations have {after.station_capacity.sum():,} places, and had {before.station_capacity.sum():,}."
        )
    return notes + bad_day_notes(after, check) + charge_notes(after, [check]) + cautions(after)


def _target(wait_s: float | None, p95: bool, max_cancelled: float, n_vehicles: int | None) -> Target | None:
    """Check the arguments that describe the target. Returns None if there is no target."""
    if (wait_s is not None and n_vehicles is not None) or (check_flag("p95", p95) and wait_s is None):
        raise InputError("Give either --vehicles, or --target-wait to find their number. --p95 belongs to the target.")
    if wait_s is None:
        return None
    metric = "wait_time_p95_s" if p95 else "wait_time_s"
    wait_s = check_number("target_wait_s", wait_s, above=True)
    return Target(wait_s, metric, check_number("max_cancelled", max_cancelled, 0, 1))


def _checked_what_ifs(world: Scenario, given: Changes | Iterable[Changes]) -> dict[str, dict[str, Any]]:
    """Read the what-ifs, and refuse those that are invalid or change what the plan itself decides."""
    cases = what_ifs(given)
    for label, changes in cases.items():
        if decided := changes.keys() & _DECIDED:
            raise InputError(
                f"The what-if {label} changes {min(decided)}, which a plan decides on. Use --set for that."
            )
        world.replace(**changes)
    return cases


def _in_hindsight(search: Search, target: Target | None, checks: list[Result]) -> int | None:
    """Find the smallest fleet that would have met the target, if the plan misses it in the check."""
    with suppress(InputError):  # No fleet would have.
        return search.smallest(target, kind="check") if target and not target.met_by(*checks) else None
    return None


def plan(
    scenario: ScenarioLike = "paper",
    out: PathLike | None = None,
    *,
    max_stations: int | None = None,
    n_vehicles: int | None = None,
    target_wait_s: float | None = None,
    p95: bool = False,
    sites: PathLike | None = None,
    pin: PathLike | int | Iterable[PathLike | int] = (),
    policy: str = "cover",
    max_cancelled: float = MAX_CANCELLED,
    size_plugs: bool = False,
    what_if: Changes | Iterable[Changes] = (),
    jobs: int = 1,
    cluster: str | None = None,
    store: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **changes: Any,
) -> Plan:
    """Site the stations, size the fleet, or both.

    The plan is decided on history alone. It is then checked on the replayed days, or on unseen episodes if there are
    none.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario, the name of a built-in one, or a scenario's folder.
    out : path, optional
        A folder for `Plan.save`.
    max_stations : int, optional
        The most stations to place, 1 or more. The default is as many as the scenario has. With a target and none of
        ``max_stations``, ``sites`` and ``pin``, the stations stay, unless they have a price: then the plan is the
        cheapest fleet and stations that meet the target.
    n_vehicles : int, optional
        The size of the fleet, if there is no target. The default is the scenario's.
    target_wait_s : float, optional
        Find the smallest fleet whose mean wait is at most this many seconds, above 0.
    p95 : bool
        Whether the target is for the 95th percentile of the wait, and not for the mean.
    sites : path, optional
        A file of the places at which a station is allowed. By default, every node is allowed.
    pin : str, int, path, or a list of them
        The stations that must stay: names, numbers, ``"all"``, or files of places.
    policy : str
        The dispatcher's text, as in `compare`.
    max_cancelled : float
        The share of the customers that may give up in a fleet that meets the target, from 0 to 1.
    size_plugs : bool
        Whether to find the fewest plugs too, and where they go. This needs a battery.
    what_if : str, dict, or a list of them
        Changes to the scenario under which the target must hold too, as in `compare`.
    jobs : int
        The number of worker processes, or -1 for one per core. Results do not depend on it.
    cluster : str, optional
        The address of a Dask scheduler to run on, in place of ``jobs``.
    store : path, optional
        A folder that keeps episodes as they finish. The same call then goes on where it stopped.
    overwrite : bool
        Whether to replace the plan in ``out``.
    progress : bool
        Whether to show a progress bar on standard error.
    **changes
        Changes to the scenario's fields, such as ``patience_s=300``.

    Returns
    -------
    Plan
        The planned scenario, and its figures on history and in the check.

    Raises
    ------
    InputError
        If an argument is out of its range, both a target and a fleet are given, no fleet can reach the target, the
        policy uses a QPU, or ``out`` cannot be written.
    """
    world = load_scenario(scenario, **changes)
    spec = PolicySpec.parse(policy)
    notes = list[str]()
    pins = [pin] if isinstance(pin, str | int | os.PathLike) else list(pin)
    target = _target(target_wait_s, p95, max_cancelled, n_vehicles)
    cases = _checked_what_ifs(world, what_if)
    if check_flag("size_plugs", size_plugs) and world.battery is None:
        raise InputError("--size-plugs needs a battery. Give one, as with --set battery.capacity_kwh=0.5.")
    if spec.uses_qpu:
        raise InputError("Every trial would spend a QPU budget of its own. Plan on a classical solver.")
    most = world.n_stations
    if max_stations is not None:
        most = check_count("max_stations", max_stations, 1, limits.MAX_STATIONS)
    fleet = world.n_vehicles if n_vehicles is None else check_count("n_vehicles", n_vehicles, 1, limits.MAX_VEHICLES)
    if out is not None:
        check_writable(out, overwrite, folder=True)
    resites = max_stations or sites or pins or not target or (world.prices and world.prices.station_day)
    allowed = Sites(world, sites, pins, notes) if resites else None
    if allowed and len(allowed.pinned) > most:
        raise InputError(f"{len(allowed.pinned):,} stations are pinned, and {most:,} allowed. Raise --max-stations.")
    with open_study(jobs, cluster, store, False) as study, progress_bar("Plan", _STAGES, progress) as report:
        demands = Conditions(trials := Trials(world, spec, study, report), cases)
        search = Search(world, demands, target, fleet, size_plugs)
        if allowed:
            search.site(allowed, most)
        report(advance=1)
        search.size()
        if size_plugs:
            search.size_plugs()
        after = search.with_fleet(search.n_vehicles)
        report(advance=1)
        on_history = search.curve(_FLEET_FACTORS, "history", "other fleets")
        histories = demands.play(after, "what-ifs")
        notes += filter(None, [trials.basis, charge_limit(after, demands)])
        report(advance=1)
        checked = search.curve(_FLEET_FACTORS[1:-1], "check", "checking")
        checks = demands.play(after, "checking", "check")
        unplanned = {kind: figures(trials.play([world], kind, "checking")[0]) for kind in ("history", "check")}
        hindsight = _in_hindsight(search, target, checks)
        report(advance=1, note="")
    checked_on = "replayed days" if world.replay else "unseen episodes"
    if hindsight:
        notes.append(f"On the {checked_on}, {_count(hindsight, 'vehicle')} would have met the target.")
    if not allowed:
        notes.append("The stations stay as they are. --max-stations sites them anew.")
    notes += _notes(world, after, checks[0])
    for case, own in cases.items():
        notes += [f"{case}: {note}" for note in cautions(after.replace(**own)) if note not in notes]
    settings: dict[str, Any] = {"scenario": world.name, "fingerprint": world.fingerprint}
    if allowed:
        settings |= {
            "max_stations": most,
            "sites": None if sites is None else str(sites),
            "pinned": len(allowed.pinned),
        }
    settings["release"] = version("mmdp-gym")
    verdict = {"met_in_check": target.met_by(*checks), "fleet_in_hindsight": hindsight} if target else {}
    summary = {
        "format_version": FORMAT_VERSION,
        "answer": _answer(after, target, histories[0], checks, checked_on),
        "n_vehicles": after.n_vehicles,
        "n_stations": after.n_stations,
        "n_plugs": _n_plugs(after),
        "policy": str(spec),
        "target": target._asdict() | verdict if target else None,
        "floor_s": floor_s(after, target.metric if target else "wait_time_s"),
        "history": figures(histories[0]),
        "check": figures(checks[0]),
        "what_ifs": [
            {"case": case, "history": figures(history), "check": figures(check)}
            for case, history, check in zip(cases, histories[1:], checks[1:], strict=True)
        ],
        "days": {
            "dates": dates_of(after, checks[0].run.seeds),
            "wait_time_s": [result.run.to_dict()["metrics"]["wait_time_s"] for result in checks],
        },
        "checked_on": checked_on,
        "before": {"n_vehicles": world.n_vehicles, "n_stations": world.n_stations, "n_plugs": _n_plugs(world)}
        | unplanned,
        "by_fleet": [{"n_vehicles": count} | figures(result) for count, result in on_history.items()],
        "by_fleet_checked": [{"n_vehicles": count} | figures(result) for count, result in checked.items()],
        "by_stations": search.by_stations,
        "stations": station_rows(world, after),
        "settings": {name: value for name, value in settings.items() if value is not None},
        "notes": notes,
        "import_notes": list(world.provenance.notes) if world.provenance else [],
    }
    made = Plan(after.replace(name=f"{world.name}, planned"), world, summary)
    if out is not None:
        made.save(out, overwrite=overwrite)
    return made

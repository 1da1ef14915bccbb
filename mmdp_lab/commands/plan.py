"""How many vehicles, and where the stations go."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.errors import check_count, check_flag, check_number
from mmdp_gym.files import PathLike, atomic_folder, check_writable
from mmdp_gym.world import limits
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_lab.planning.sites import Sites
from mmdp_lab.planning.siting import first_layouts, improve
from mmdp_lab.planning.sizing import Target, floor_s, smallest_fleet
from mmdp_lab.planning.trials import Trials
from mmdp_lab.results.plans import FORMAT_VERSION, figures, station_rows, stations_csv, stations_geojson
from mmdp_lab.results.result import Result
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.study import open_study
from mmdp_lab.showing.plan_report import plan_table, render_plan
from mmdp_lab.showing.tables import as_text

_FLEETS = (0.7, 0.85, 1.0, 1.2, 1.5)  # of the plan's, for the chart
_STAGES = 4


@dataclass(frozen=True, repr=False)
class Plan:
    """What `plan` gives. ``print`` it for the answer, and pass its ``scenario`` to `compare` or ``gym.make``."""

    scenario: Scenario
    _before: Scenario
    _summary: dict[str, Any]

    def __repr__(self) -> str:
        return as_text([self._summary["answer"]], [plan_table(self._summary)], self._summary["notes"])

    def to_dict(self) -> dict[str, Any]:
        """What ``mmdp plan --json`` prints."""
        return json.loads(json.dumps(self._summary))

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the scenario, ``report.html``, ``plan.json``, ``stations.csv`` and ``stations.geojson``."""
        rows = self._summary["stations"]
        texts = {"report.html": render_plan(self._before, self.scenario, self._summary)}
        texts |= {"plan.json": json.dumps(self._summary), "stations.csv": stations_csv(rows)}
        texts |= {"stations.geojson": stations_geojson(rows)} if self.scenario.network.crs else {}
        with atomic_folder(folder, overwrite) as draft:
            self.scenario.save(draft)
            for name, text in texts.items():
                (draft / name).write_text(text, "utf-8", newline="")


@dataclass
class _Search:
    world: Scenario
    trials: Trials
    target: Target | None
    n_vehicles: int

    def __post_init__(self) -> None:
        self.by_stations: list[dict[str, Any]] = []
        self.with_fleet: Any = lambda count: self.world.replace(n_vehicles=count)
        capacity = self.world.station_capacity
        self.most_vehicles = limits.MAX_VEHICLES if capacity is None else int(capacity.sum())

    def size(self) -> None:
        if self.target:
            self.n_vehicles = smallest_fleet(
                self.with_fleet, self.n_vehicles, self.most_vehicles, self.trials, self.target
            )

    def site(self, sites: Sites, most: int) -> None:
        layouts = first_layouts(sites, most, self.n_vehicles)
        present = self.world.stations.astype(np.int64)
        stays = len(present) <= most and np.isin(present, sites.nodes).all() and np.isin(sites.pinned, present).all()
        tried = layouts + [np.r_[sites.pinned, np.setdiff1d(present, sites.pinned)]] * int(stays)
        if not tried:
            raise InputError(
                f"With {most} of these sites, no layout was found on which a battery lasts the longest job. "
                "Raise --max-stations, or the battery's capacity_kwh."
            )
        self.most_vehicles = limits.MAX_VEHICLES
        self.with_fleet = partial(sites.scenario, (layouts or tried)[-1])
        self.size()
        results = self.trials.play([sites.scenario(one, self.n_vehicles) for one in tried], "quick", "siting")
        self.by_stations = [{"n_stations": len(one)} | figures(r) for one, r in zip(layouts, results, strict=False)]
        best = tried[np.argmin([result.mean() for result in results])]
        self.with_fleet = partial(sites.scenario, improve(sites, self.trials, best, self.n_vehicles))

    def curve(self, shares: Iterable[float], kind: str, note: str) -> dict[int, Result]:
        counts = sorted({int(np.clip(round(share * self.n_vehicles), 1, self.most_vehicles)) for share in shares})
        return dict(zip(counts, self.trials.play(list(map(self.with_fleet, counts)), kind, note), strict=True))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _answer(after: Scenario, target: Target | None, history: Result, check: Result, checked_on: str) -> str:
    aim = target or Target(np.inf, "wait_time_s")
    sentence = (
        f"With {_count(after.n_vehicles, 'vehicle')} at {_count(after.n_stations, 'station')}, the {aim.name} is "
        f"{history.mean(aim.metric):.0f} s on history and {check.mean(aim.metric):.0f} s on the {checked_on}"
    )
    if target:
        sentence += f", which {'meets' if target.met_by(check) else 'misses'} the target of {target.wait_s:g} s"
    return sentence + "."


def _notes(before: Scenario, after: Scenario, check: Result) -> list[str]:
    notes = [] if after.network.crs else ["The map is no real place, so stations are written in metres, as CSV alone."]
    if before.replay is None and before.network.crs:
        notes.append("No real day was held back to check it on. Import with --replay-from for that.")
    if lost := figures(check)["cancelled_share"]:
        notes.append(f"{lost:.1%} of the customers give up, and their waits count only until then.")
    if before.station_capacity is not None and after.station_capacity is not None:
        notes.append(
            f"The stations have {after.station_capacity.sum():,} places, and had {before.station_capacity.sum():,}."
        )
    return notes


def plan(
    scenario: ScenarioLike = "paper",
    out: PathLike | None = None,
    *,
    max_stations: int | None = None,
    n_vehicles: int | None = None,
    target_wait_s: float | None = None,
    p95: bool = False,
    sites: PathLike | None = None,
    pin: Any = (),
    policy: str = "cover",
    jobs: int = 1,
    cluster: str | None = None,
    store: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Plan:
    """Site the stations, size the fleet, or both. It decides on history alone, and then checks on the replayed days.

    Parameters
    ----------
    out
        A folder for `Plan.save`.
    max_stations
        By default as many as now. With a target and none of ``max_stations``, ``sites`` and ``pin``, stations stay.
    n_vehicles
        The fleet, where there is no target. By default the scenario's.
    target_wait_s, p95
        Find the smallest fleet whose mean wait, or its 95th percentile, is at most this.
    sites
        A file of the places at which a station is allowed. By default any node is.
    pin
        Stations that must stay: names, numbers, ``"all"``, or files of places.
    policy, jobs, cluster, store
        As in `compare`.
    """
    world = load_scenario(scenario)
    spec = PolicySpec.parse(policy)
    notes = list[str]()
    pins = [pin] if isinstance(pin, str | int) or hasattr(pin, "__fspath__") else list(pin)
    target = None
    metric = "wait_time_p95_s" if check_flag("p95", p95) else "wait_time_s"
    if target_wait_s is not None:
        target = Target(check_number("target_wait_s", target_wait_s, above=True), metric)
    if (target and n_vehicles is not None) or (p95 and not target):
        raise InputError("Give either --vehicles, or --target-wait to find their number. --p95 belongs to the target.")
    if spec.options.get("solver") == "qpu":
        raise InputError("Every trial would spend a QPU budget of its own. Plan on a classical solver.")
    most = (
        world.n_stations if max_stations is None else check_count("max_stations", max_stations, 1, limits.MAX_STATIONS)
    )
    fleet = world.n_vehicles if n_vehicles is None else check_count("n_vehicles", n_vehicles, 1, limits.MAX_VEHICLES)
    if out is not None:
        check_writable(out, overwrite, folder=True)
    allowed = Sites(world, sites, pins, notes) if max_stations or sites or pins or not target else None
    if allowed and len(allowed.pinned) > most:
        raise InputError(f"{len(allowed.pinned):,} stations are pinned, and {most:,} allowed. Raise --max-stations.")
    with open_study(jobs, cluster, store, False) as study, progress_bar("Plan", _STAGES, progress) as report:
        search = _Search(world, trials := Trials(world, spec, study, report), target, fleet)
        if allowed:
            search.site(allowed, most)
        report(advance=1)
        search.size()
        report(advance=1)
        on_history = search.curve(_FLEETS, "history", "other fleets")
        report(advance=1)
        checked = search.curve(_FLEETS[1:-1], "check", "checking")
        then = {kind: figures(trials.play([world], kind, "checking")[0]) for kind in ("history", "check")}
        report(advance=1, note="")
    after = search.with_fleet(search.n_vehicles)
    checked_on = "replayed days" if world.replay else "unseen episodes"
    history = on_history[after.n_vehicles]
    check = checked[after.n_vehicles]
    notes += [trials.basis, *_notes(world, after, check)]
    notes += [] if allowed else ["The stations stay as they are. --max-stations sites them anew."]
    settings: dict[str, Any] = {
        "scenario": world.name,
        "fingerprint": world.fingerprint,
        "max_stations": allowed and most,
    }
    settings |= {
        "sites": sites and str(sites),
        "pinned": allowed and len(allowed.pinned),
        "release": version("mmdp-gym"),
    }
    summary = {
        "format_version": FORMAT_VERSION,
        "answer": _answer(after, target, history, check, checked_on),
        "n_vehicles": after.n_vehicles,
        "n_stations": after.n_stations,
        "policy": str(spec),
        "target": target and target._asdict() | {"met_in_check": target.met_by(check)},
        "floor_s": floor_s(after, metric),
        "history": figures(history),
        "check": figures(check),
        "checked_on": checked_on,
        "before": {"n_vehicles": world.n_vehicles, "n_stations": world.n_stations} | then,
        "by_fleet": [{"n_vehicles": count} | figures(result) for count, result in on_history.items()],
        "by_fleet_checked": [{"n_vehicles": count} | figures(result) for count, result in checked.items()],
        "by_stations": search.by_stations,
        "stations": station_rows(world, after),
        "settings": {name: value for name, value in settings.items() if value is not None},
        "notes": notes,
    }
    made = Plan(after.replace(name=f"{world.name}, planned"), world, summary)
    if out is not None:
        made.save(out, overwrite=overwrite)
    return made

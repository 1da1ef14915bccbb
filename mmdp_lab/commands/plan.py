"""`plan` finds how many vehicles a city needs and where its stations go. The search is in ``mmdp_lab.planning``."""

import json
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.errors import check_count, check_flag, check_number
from mmdp_gym.files import PathLike, atomic_folder, check_writable
from mmdp_gym.text import printable
from mmdp_gym.world import limits
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.demand import DAY_S
from mmdp_lab.planning.conditions import Conditions
from mmdp_lab.planning.days import Days
from mmdp_lab.planning.review import Review
from mmdp_lab.planning.search import Search
from mmdp_lab.planning.sites import Sites
from mmdp_lab.planning.trials import Trials
from mmdp_lab.results.plan_text import decision, equipment, risks, statements
from mmdp_lab.results.plans import FORMAT_VERSION, PLAN_FILES, stations_csv, stations_geojson
from mmdp_lab.results.targets import MAX_CANCELLED, MEAN_WAIT, P95_WAIT, Target
from mmdp_lab.running.changes import Changes, what_ifs
from mmdp_lab.running.places import SHARE_IN_TIME
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.study import open_study
from mmdp_lab.showing.plan_tables import plan_text

_STAGES = 3  # These are the stations, the fleet with its equipment, and the review.
_DAYS_FOR_CAPACITY = 9  # With fewer, even the worst day cannot vouch for 9 later days in 10.
_WITHIN_S = 300.0  # Without a target, the share in time is that within five minutes, which operators often promise.


@dataclass(frozen=True, repr=False)
class Plan:
    """A plan holds the fleet and the stations that `plan` chose, and how they fared.

    ``print`` it for the decision, the promise, the capacity and the main tables.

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
        return plan_text(self._summary)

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


def _target(
    wait_s: float | None, p95: bool, share: float | None, max_cancelled: float, n_vehicles: int | None
) -> Target | None:
    """Check the arguments that describe the target. Returns None if there is no target."""
    if wait_s is not None and n_vehicles is not None:
        raise InputError("Give either --vehicles, or --target-wait to find their number.")
    if check_flag("p95", p95) and share is not None:
        raise InputError("Give either --p95 or --share. --share 0.95 asks for nearly the same as --p95.")
    if wait_s is None:
        if p95 or share is not None:
            raise InputError("--p95 and --share belong to a target. Give its time too, as in --target-wait 300.")
        return None
    wait_s = check_number("target_wait_s", wait_s, above=True)
    max_cancelled = check_number("max_cancelled", max_cancelled, 0, 1)
    if share is None:
        return Target(wait_s, P95_WAIT if p95 else MEAN_WAIT, max_cancelled)
    if not 0 < check_number("share", share) < 1:
        raise InputError(f"--share must lie between 0 and 1, as in 0.9 for 90%, and not be {share:g}.")
    return Target(wait_s, SHARE_IN_TIME, max_cancelled, float(share))


def _battery_sizes(world: Scenario, sizes_kwh: Iterable[float], target: Target | None) -> list[float]:
    """Check the sizes of battery to choose from, and return them in ascending order."""
    given = sizes_kwh if isinstance(sizes_kwh, Iterable) else [sizes_kwh]
    sizes = sorted({check_number("Each of battery_kwh", size, above=True) for size in given})
    if sizes and not (target and world.prices and world.prices.battery_kwh_day):
        raise InputError(
            "--battery-kwh chooses the cheapest battery that meets a target. Give --target-wait, and the daily price "
            "of a kWh of capacity, as in --set prices.battery_kwh_day=0.4."
        )
    return sizes


def _notes(before: Scenario, after: Scenario, summary: dict[str, Any]) -> list[str]:
    """List what could mislead in the plan that turns ``before`` into ``after``."""
    notes = [] if after.network.crs else ["The map is no real place, so stations are written in metres, as CSV alone."]
    if before.replay is None and before.network.crs:
        notes.append("No real day was held back to check it on. Import with --replay-from for that.")
    if summary["check"]["cancelled_share"]:
        notes.append("The wait of a customer who gives up counts only until then. Such a customer is never in time.")
    if after.horizon_s < DAY_S:
        notes.append(f"An episode lasts {after.horizon_s:,g} s. Figures per day are for 24 hours at its pace.")
    if summary["capacity"] and 0 < (n_days := len(summary["history_dates"])) < _DAYS_FOR_CAPACITY:
        notes.append(f"The capacity rests on only {n_days} days. Up to 1 later day in {n_days + 1} may miss within it.")
    if summary["capacity"] and after.surges:
        notes.append("The capacity is for the usual requests. Those of the surges come on top of it.")
    return notes


def _announce(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def plan(
    scenario: ScenarioLike = "paper",
    out: PathLike | None = None,
    *,
    max_stations: int | None = None,
    n_vehicles: int | None = None,
    target_wait_s: float | None = None,
    p95: bool = False,
    share: float | None = None,
    sites: PathLike | None = None,
    pin: PathLike | int | Iterable[PathLike | int] = (),
    policy: str = "cover",
    max_cancelled: float = MAX_CANCELLED,
    size_plugs: bool = False,
    battery_kwh: Iterable[float] = (),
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
    none. A plan with a target also states its capacity: the requests per day up to which a single day meets it.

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
    share : float, optional
        Make the target a share within a time: this share of the customers, between 0 and 1, must be picked up within
        ``target_wait_s``.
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
    battery_kwh : list of float
        The capacities of battery to choose from, in kWh. The one with the cheapest plan wins. This needs a target and
        the price ``battery_kwh_day``.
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
        Whether to show a progress bar and the best plan so far on standard error.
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
    target = _target(target_wait_s, p95, share, max_cancelled, n_vehicles)
    sizes_kwh = _battery_sizes(world, battery_kwh, target)
    # Stations are sited for the largest battery, which allows the most layouts.
    start = world.replace(**{"battery.capacity_kwh": sizes_kwh[-1]}) if sizes_kwh else world
    if check_flag("size_plugs", size_plugs) and start.battery is None:
        raise InputError("--size-plugs needs a battery. Give one, as with --set battery.capacity_kwh=0.5.")
    if spec.uses_qpu:
        raise InputError("Every trial would spend a QPU budget of its own. Plan on a classical solver.")
    most = world.n_stations
    if max_stations is not None:
        most = check_count("max_stations", max_stations, 1, limits.MAX_STATIONS)
    fleet = world.n_vehicles if n_vehicles is None else check_count("n_vehicles", n_vehicles, 1, limits.MAX_VEHICLES)
    if out is not None:
        check_writable(out, overwrite, folder=True)
    resites = bool(max_stations or sites or pins or not target or (world.prices and world.prices.station_day))
    conditions = Conditions(start, what_ifs(what_if), resites)
    allowed = Sites(start, sites, pins, conditions, notes) if resites else None
    if allowed and len(allowed.pinned) > most:
        raise InputError(
            f"{len(allowed.pinned):,} stations are pinned or named by an outage, and {most:,} allowed. "
            "Raise --max-stations."
        )
    days = Days(world)
    within_s = target.wait_s if target else _WITHIN_S
    announce = _announce if progress else lambda _: None
    with open_study(jobs, cluster, store, False) as study, progress_bar("Plan", _STAGES, progress) as report:
        trials = Trials(days, spec, within_s, study, report)
        search = Search(start, trials, conditions, target, fleet, size_plugs, announce)
        if allowed:
            search.site(allowed, most)
        report(advance=1)
        after = search.choose_battery(sizes_kwh) if sizes_kwh else search.equip()
        announce(f"Chosen: {equipment(after)}. It is now being checked.")
        report(advance=1)
        review = Review(world, after, search, target)
        summary = review.to_dict() | {"within_s": within_s, "policy": str(spec)}
        summary["risks"] = dangers = risks(summary) + days.warnings + review.warnings()
        report(advance=1, note="")
    if not allowed:
        notes.append("The stations stay as they are. With --max-stations, a plan chooses their number and places.")
    settings: dict[str, Any] = {"scenario": world.name, "fingerprint": world.fingerprint}
    if allowed:
        settings |= {"max_stations": most, "pinned": len(allowed.pinned)} | ({"sites": str(sites)} if sites else {})
    summary = {
        "format_version": FORMAT_VERSION,
        "answer": " ".join([decision(summary), *statements(summary).values()]),
        **summary,
        "settings": settings | {"release": version("mmdp-gym")},
        "notes": [*dangers, days.basis, *notes, *_notes(world, after, summary), *review.assumptions()],
        "import_notes": list(world.provenance.notes) if world.provenance else [],
    }
    made = Plan(after.replace(name=f"{world.name}, planned"), world, summary)
    if out is not None:
        made.save(out, overwrite=overwrite)
    return made

"""`reproduce` repeats the decisions of a server's audit, and `compare_on_audit` plays its requests in the simulator."""

from contextlib import nullcontext
from importlib.metadata import version
from itertools import zip_longest
from pathlib import Path
from typing import Any

import mmdp_policies
from mmdp_gym import InputError, Scenario
from mmdp_lab.commands.compare import Comparison, compare
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.serving.audit import described, pair_ids
from mmdp_lab.serving.audit_reading import Decision, NavigationCall, Start, damaged, read_audit
from mmdp_lab.serving.audit_trips import TripLog
from mmdp_policies.live.controller import Controller
from mmdp_policies.option_text import PATHS, parse_policy
from mmdp_policies.solvers.common.budget import spending_nothing

FORMAT_VERSION = 1
_SERVED_BY_DEFAULT = "cover"
_RUN_ONLY_IF_ASKED = ("sb3", "qpu", "gurobi")  # The first loads a pickle, and the others can cost money.


def _may_run_unasked(policy: str | None) -> bool:
    """Tell whether a policy's text is built in, and names no module, no file and no paid solver."""
    if policy is None:
        return False
    name, options = parse_policy(policy, mmdp_policies.names())
    words = [name, *(value for value in options.values() if isinstance(value, str))]
    names_more = any(":" in word or word in _RUN_ONLY_IF_ASKED for word in words)
    return not names_more and options.keys().isdisjoint(PATHS)


def _starts(file: Path, scenario: Scenario | None, notes: list[str]) -> dict[Start, Scenario]:
    """Check the whole audit, and return the scenario of each start that has a decision."""
    starts = dict.fromkeys(start for _, start, _ in read_audit(file, notes))
    if not starts:
        raise InputError(f"{file} holds no decision, so there is nothing to replay.")
    if scenario and all(start.scenario for start in starts):
        raise InputError(f"{file} holds its own scenario. Leave --scenario out.")
    worlds = {}
    for start in starts:
        if (world := start.scenario or scenario) is None:
            raise InputError(
                f"{file} does not hold the scenario of line {start.line:,}. An audit of version 1 has none. "
                "Give the folder that was served with --scenario."
            )
        worlds[start] = world
    return worlds


def _policies(starts: list[Start], given: str | None, notes: list[str]) -> dict[Start, str]:
    """Choose each start's policy.

    The ``given`` policy stands for those that the audit lacks or that are not run unasked. If there are none of
    those, it stands for all.
    """
    replaced = [start for start in starts if not _may_run_unasked(start.policy)] or starts
    policies = {}
    for start in starts:
        if given is not None and start in replaced:
            policies[start] = given
            if start.policy not in (None, given):
                notes.append(f"{given} is played in place of the audit's {start.policy}.")
        elif start.policy is None:
            policies[start] = _SERVED_BY_DEFAULT
            notes.append(f"The audit names no policy, so {_SERVED_BY_DEFAULT} is assumed. --policy gives another.")
        elif _may_run_unasked(start.policy):
            policies[start] = start.policy
        else:
            raise InputError(
                f"The audit's policy is {start.policy!r}, which would run code, open a file or use a paid solver. "
                "If you trust it, give it with --policy."
            )
    return policies


class _Rerun:
    """A rerun is a new controller for one start, whose navigation service answers from the audit."""

    def __init__(self, world: Scenario, policy: str, has_navigation: bool, notes: list[str]) -> None:
        self._calls: list[NavigationCall] = []
        self._notes = notes
        navigation = self._navigate if has_navigation else None
        self._controller = Controller(world, PolicySpec.parse(policy).build, navigation=navigation)

    def _navigate(self, pairs: list[dict[str, Any]]) -> Any:
        call = self._calls.pop(0) if self._calls else None
        if call is None or call.pairs != pair_ids(pairs):
            self._notes.append("Where the audit lacks the navigation service's answer, the map's times are used.")
            raise LookupError("The audit has no answer to these pairs.")
        if call.error is not None:
            raise RuntimeError(call.error)
        return call.seconds

    def difference(self, decision: Decision) -> dict[str, Any] | None:
        """Decide again, and return the first order that differs, as ``recorded`` and ``replayed``, or else None.

        A decision that failed matches one that fails in the same way.
        """
        self._calls = list(decision.navigation or ())
        recorded = decision.answer.orders if decision.answer else [{"error": decision.error}]
        try:
            replayed = self._controller.decide(decision.snapshot)["orders"]
        except Exception as error:  # The server outlives any failure of a policy, and so must its replay.
            replayed = [{"error": described(error)}]
        for then, now in zip_longest(recorded, replayed):
            if then != now:
                return {"recorded": then, "replayed": now}
        return None


def reproduce(file: Path, policy: str | None = None, scenario: Scenario | None = None) -> dict[str, Any]:
    """Give an audit's snapshots to a new controller for each start, and check that the orders are the recorded ones.

    Parameters
    ----------
    file
        The audit.
    policy
        The policy's text. It is needed where the audit's own would run code, open a file or use a paid solver.
    scenario
        The scenario of the decisions of version 1.

    Returns
    -------
    dict
        What ``mmdp replay --json`` prints: the counts of ``decisions``, of those that ``matched`` and of ``starts``,
        the ``policies``, the ``first_difference`` or None, and ``notes``.

    Raises
    ------
    InputError
        If the audit is missing or damaged, or needs a policy or a scenario that is not given.
    """
    notes: list[str] = []
    worlds = _starts(file, scenario, notes)
    policies = _policies(list(worlds), policy, notes)
    release = version("mmdp-gym")
    for start in worlds:
        if start.release is None:
            notes.append(
                f"From line {start.line:,}, the audit records no start, as in version 1. Orders may differ after a "
                "restart, or if another release gave them."
            )
        elif start.release != release:
            notes.append(f"Release {start.release} wrote the audit, and this is {release}, so orders may differ.")
    n_decisions = n_matched = 0
    first_difference = running = None
    for line, start, decision in read_audit(file, []):
        if start not in worlds:  # A server has started since the file was checked.
            break
        with nullcontext() if policies[start] == policy else spending_nothing():
            if start != running:
                running = start
                rerun = _Rerun(worlds[start], policies[start], decision.navigation is not None, notes)
            difference = rerun.difference(decision)
        n_decisions += 1
        if difference is None:
            n_matched += 1
        elif first_difference is None:
            first_difference = {"line": line, "time": decision.snapshot.get("time"), **difference}
    return {
        "format_version": FORMAT_VERSION,
        "decisions": n_decisions,
        "matched": n_matched,
        "starts": len(worlds),
        "policies": list(dict.fromkeys(policies.values())),
        "first_difference": first_difference,
        "notes": list(dict.fromkeys(notes)),
    }


def audit_scenario(file: Path, scenario: Scenario | None, changes: dict[str, Any], notes: list[str]) -> Scenario:
    """Return the scenario that plays an audit's requests and fleet, and add to ``notes`` all that it assumes."""
    worlds = list(_starts(file, scenario, notes).values())
    if len(set(worlds)) > 1:
        notes.append("The audit has several scenarios. All its requests are played on the last one.")
    log = TripLog(worlds[-1])
    for line, _, decision in read_audit(file, []):
        try:
            log.add(decision.snapshot, decision.answer.orders if decision.answer else [])
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise damaged(file, line, error) from None
    return log.scenario(changes, notes)


def compare_on_audit(file: Path, policies: list[str], scenario: Scenario | None, changes: dict[str, Any]) -> Comparison:
    """Compare policies on an audit's requests and fleet, with each day as an episode. The notes say what is assumed."""
    notes: list[str] = []
    found = compare(policies, audit_scenario(file, scenario, changes, notes), traces=False, progress=True)
    found.notes[:0] = notes
    return found

"""This module saves an import over an earlier scenario, so that nothing is lost and no outdated plan stays in place."""

import dataclasses
import shutil
from itertools import count
from pathlib import Path

import numpy as np

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.data import Imported
from mmdp_gym.files import atomic_folder, discard_unfinished
from mmdp_lab.results.plans import PLAN_FILES

_SCENARIO_FILES = ("scenario.toml", "arrays.npz", "map.png")
_NOT_SETTINGS = ("network", "demand", "replay", "past", "round_trips_s", "provenance", "name")


def _plan_files(folder: Path) -> list[str]:
    """List the files of the folder's plan. Without a ``plan.json``, files of those names are the user's own."""
    return [name for name in PLAN_FILES if (folder / name).is_file()] if (folder / "plan.json").is_file() else []


def _changed_settings(old: Scenario, new: Scenario) -> list[str]:
    names = [field.name for field in dataclasses.fields(old) if field.name not in _NOT_SETTINGS]
    return [name for name in names if not np.array_equal(getattr(old, name), getattr(new, name))]


def save_and_keep_previous(made: Imported, folder: Path) -> list[str]:
    """Save into ``folder``, after copying its scenario and moving its plan to a new subfolder. Return notes on that.

    A failure puts the previous files back. If the process is killed, the folder holds either scenario whole, and
    never the new one beside the old plan.
    """
    plan = _plan_files(folder)
    names = [name for name in _SCENARIO_FILES if (folder / name).is_file()] + plan
    previous = next(path for number in count(1) if not (path := folder / f"previous-{number}").exists())
    with atomic_folder(previous) as draft:
        for name in names:
            shutil.copy2(folder / name, draft / name)
    try:
        for name in plan:
            (folder / name).unlink()
        made.save(folder, overwrite=True)
    except BaseException:
        discard_unfinished(folder)
        for name in names:
            (previous / name).replace(folder / name)
        previous.rmdir()
        raise
    notes = [f"The previous scenario is kept in {previous}."]
    if plan:
        notes.append(
            f"The plan was made for the previous scenario, so {', '.join(plan)} moved to {previous}. "
            "Run mmdp plan for a current one."
        )
    return notes


def save_import(made: Imported, folder: Path, overwrite: bool) -> list[str]:
    """Save a new import. If it replaces other settings or a plan, keep those, and return notes that say so."""
    changed = []
    if overwrite and (folder / "scenario.toml").is_file():
        try:
            changed = _changed_settings(load_scenario(folder), made.scenario)
        except InputError:  # One mistyped line may be all that is wrong with the user's settings.
            return save_and_keep_previous(made, folder)
    if not changed and not (overwrite and _plan_files(folder)):
        made.save(folder, overwrite=overwrite)
        return []
    notes = save_and_keep_previous(made, folder)
    if changed:
        notes.append(
            f"--force replaced these settings: {', '.join(changed)}. To keep a scenario's settings and refresh only "
            "its history, use --update FOLDER in place of --out and --force."
        )
    return notes

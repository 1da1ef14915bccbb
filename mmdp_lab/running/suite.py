"""This module lists the benchmark suite's episodes, and the reference policies that play beside a user's."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from mmdp_gym.seeds import FIRST_OF_SPLIT
from mmdp_gym.world.tasks import count_towns, task_town
from mmdp_lab.running.policy_code import digest_of
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.store import BatchKey, Store
from mmdp_lab.running.study import Outcome, Task

BASE = "greedy"
CONSTANT = "best constant"
FORESIGHT = "foresight (heuristic)"
FORESIGHT_1 = "foresight (out of reach)"  # Programs know it by this label in version 1. People are shown `FORESIGHT`.
_FORESIGHT_TEXT = "mmdp_lab.running.foresight:Foresight"
# The baselines of version 2, which are tuned for each task: the name of the policy behind each label.
BASELINES = {f"tuned {name}": name for name in ("pickup", "pavone", "plus-one", "mpc")} | {CONSTANT: "constant"}
# For each version of the suite, the text of each reference by its label.
REFERENCES = {
    1: {
        BASE: BASE,
        CONSTANT: "constant",
        **{name: name for name in ("pickup", "pavone", "plus-one", "cover")},
        FORESIGHT_1: _FORESIGHT_TEXT,
    },
    2: {BASE: BASE, **BASELINES, "cover": "cover", FORESIGHT: _FORESIGHT_TEXT},
}
# The options of version 1's best constant action, as benchmarks/constants.py finds them on each task's training towns.
CONSTANTS = {
    "paper": {"power": 1.25, "thrift": -0.2},
    "calm": {"power": 1.0, "thrift": -0.2},
    "surge": {"power": 1.0, "thrift": -0.8},
    "short": {"power": 1.25, "thrift": -0.8},
    "charge": {"power": 1.0, "thrift": 0.2},
    "all": {"power": 0.75, "thrift": -0.2},
}
# The options of version 2's baselines by policy and task, as benchmarks/suite_tuning.py writes them.
TUNED_FILE = Path(__file__).with_name("baselines.json")
# The episodes in each town, by version. Version 2 has more towns instead, since towns differ more than days do.
_DAYS_PER_TOWN = {1: 3, 2: 2}
_PAPER_EPISODES = {1: 10, 2: 4}  # The paper's episodes are shorter than a day.
_SEEDS_APART = 100


class _ForesightSpec(PolicySpec):
    """This spec lets a store keep foresight, whose file is neither a user's nor part of the store's own code digest."""

    def digest(self) -> str:
        return digest_of([Path(__file__).with_name("foresight.py")])


def episodes_of(task: str, split: str, suite: int = 1) -> list[Task]:
    """List the episodes of each town in one of the suite's tasks. The caller replaces their policy, which is greedy."""
    firsts = [FIRST_OF_SPLIT[split] + _SEEDS_APART * number for number in range(count_towns(task, split, suite))]
    count = (_PAPER_EPISODES if task == "paper" else _DAYS_PER_TOWN)[suite]
    base = PolicySpec(BASE)
    return [Task(task_town(task, split, k, suite), base, range(first, first + count)) for k, first in enumerate(firsts)]


@cache
def _tuned_options() -> dict[str, dict[str, dict[str, Any]]]:
    return json.loads(TUNED_FILE.read_bytes())


def reference(label: str, task: str, suite: int = 1) -> PolicySpec:
    """Return the reference with this label, with its options for a task. Outside the tasks it has its defaults."""
    if label in (FORESIGHT, FORESIGHT_1):
        return _ForesightSpec(_FORESIGHT_TEXT)
    spec = PolicySpec.parse(REFERENCES[suite][label])
    if suite == 2 and label in BASELINES:
        return spec.with_options(**_tuned_options()[spec.name].get(task, {}))
    return spec.with_options(**CONSTANTS.get(task, {})) if label == CONSTANT else spec


def stored_whole(store: Store | None, task: Task) -> Outcome | None:
    """Return a task's episodes if the store holds them all as one batch, which is how a town is played.

    A study would find them too, but it builds the policy first, and ``pickup`` warms up for a second in every town.
    """
    spec = task.policy
    if store is None or not isinstance(spec, PolicySpec) or (digest := spec.digest()) is None:
        return None
    key = BatchKey(task.scenario.fingerprint, str(spec), digest, task.traced, list(task.seeds))
    run = store.load(key, spec, task.scenario)
    return None if run is None else Outcome(run, None)

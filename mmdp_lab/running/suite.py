"""This module lists the benchmark suite's episodes, and the reference policies that play beside a user's."""

from mmdp_gym.seeds import FIRST_OF_SPLIT
from mmdp_gym.world.tasks import SUITES, task_town
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.study import Task

BASE = "greedy"
CONSTANT = "best constant"
FORESIGHT = "foresight (out of reach)"
REFERENCES = {
    BASE: BASE,
    CONSTANT: "constant",
    **{name: name for name in ("pickup", "pavone", "plus-one", "cover")},
    FORESIGHT: "mmdp_lab.running.foresight:Foresight",
}
# The options of the best constant action, as benchmarks/constants.py finds them on each task's training towns.
CONSTANTS = {
    "paper": {"power": 1.25, "thrift": -0.2},
    "calm": {"power": 1.0, "thrift": -0.2},
    "surge": {"power": 1.0, "thrift": -0.8},
    "short": {"power": 1.25, "thrift": -0.8},
    "charge": {"power": 1.0, "thrift": 0.2},
    "all": {"power": 0.75, "thrift": -0.2},
}
_DAYS_PER_TOWN = 3
_PAPER_EPISODES = 10  # The paper's episodes are shorter than a day.
_SEEDS_APART = 100


def episodes_of(task: str, split: str) -> list[Task]:
    """List the episodes of each town in one of the suite's tasks. The caller replaces their policy, which is greedy."""
    firsts = [FIRST_OF_SPLIT[split] + _SEEDS_APART * number for number in range(SUITES[1].splits[split])]
    count = _PAPER_EPISODES if task == "paper" else _DAYS_PER_TOWN
    base = PolicySpec(BASE)
    return [Task(task_town(task, split, k), base, range(first, first + count)) for k, first in enumerate(firsts)]


def reference(label: str, task: str) -> PolicySpec:
    """Return the reference policy with this label, with the options that it has in one of the suite's tasks."""
    spec = PolicySpec.parse(REFERENCES[label])
    return spec.with_options(**CONSTANTS.get(task, {})) if label == CONSTANT else spec

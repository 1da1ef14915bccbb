"""Tell the user what numba is compiling, and collect garbage less often meanwhile.

Both use the Event API of numba's developer manual. numba raises the event only when its cache has no answer.
"""

import gc
import sys

from numba.core import event

# What a user would call the code in each module or package. The first entry that matches counts.
_SUBJECTS = {
    "mmdp_gym.engine.kernel": "the simulator",
    "mmdp_gym.engine": "small helpers of the simulator",
    "mmdp_gym.wrappers": "the wrapper PairFeatures",
    "mmdp_gym.data": "the import's service area",
    "mmdp_policies.dispatchers.cover": "the policy cover",
    "mmdp_policies.dispatchers.greedy": "the policy greedy",
    "mmdp_policies.dispatchers.random_policy": "the policy random",
    "mmdp_policies.dispatchers.rebalancers": "the baselines pavone, plus-one and mpc",
    "mmdp_policies.dispatchers.plugs": "the policies' rule for stations without plugs",
    "mmdp_policies.formulations": "the energy of the paper's dispatchers",
    "mmdp_policies.algorithms.transport": "the solver exact",
    "mmdp_policies.algorithms.large_transport": "the solver exact for large fleets",
    "mmdp_policies.solvers.classical.sqa": "the solvers sqa and pimc",
    "mmdp_policies.solvers.classical.descent": "the solver local",
    "mmdp_policies.rl.agents.ppo_any": "the training of ppo-any",
    "mmdp_policies.rl.agents.ppo_assign": "the policy ppo-assign",
    "mmdp_policies.rl.assign_v0": "MMDP-Assign-v0",
    "mmdp_policies.rl.rebalance_v1": "MMDP-Rebalance-v1",
    "mmdp_policies.rl.legacy": "the code for older models",
    "mmdp_policies": "parts that the policies share",
    "mmdp_lab.planning": "the siting of stations",
    "mmdp_lab.running.foresight": "the suite's foresight",
    "mmdp_lab": "the statistics of a comparison",
}
_KERNEL = "mmdp_gym.engine.kernel.step"
_ADVICE = " Each part is compiled once and then cached, and `mmdp compile` compiles them all ahead."
# Python's default is 700. Compiling makes millions of small objects, and collecting them so often takes 5% of its time.
_OBJECTS_PER_COLLECTION = 50_000
_announced: set[str] = set()


def announce(module: str, argument_types: object = ()) -> None:
    """Say that a module's code is being compiled, unless that was said already, or it is another project's."""
    subject = next((subject for prefix, subject in _SUBJECTS.items() if module.startswith(prefix)), None)
    if module == _KERNEL and "Options(" in str(argument_types):
        subject = "the simulator with its options, such as traffic, plugs or scaled demand"
    if subject and subject not in _announced:
        print(f"mmdp-gym: compiling {subject}.{'' if _announced else _ADVICE}", file=sys.stderr)
        _announced.add(subject)


class _CompileListener(event.Listener):
    """This listener acts on the outermost function, since compiling a function also compiles those that it calls."""

    def __init__(self) -> None:
        self._depth = 0
        self._thresholds = gc.get_threshold()

    def on_start(self, started: event.Event) -> None:
        self._depth += 1
        if self._depth > 1:
            return
        self._thresholds = gc.get_threshold()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        announce(started.data["dispatcher"].py_func.__module__ or "", started.data["args"])

    def on_end(self, ended: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            gc.set_threshold(*self._thresholds)


def listen_to_compiling() -> None:
    """Register the listener for the rest of this process."""
    event.register("numba:compile", _CompileListener())

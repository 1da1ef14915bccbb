"""`tune` searches a policy's parameters with Optuna, and checks the best of them on fresh episodes."""

import inspect
import re
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from mmdp_gym import InputError, load_scenario
from mmdp_gym.errors import check_count, import_extra
from mmdp_gym.files import PathLike
from mmdp_gym.world.assumptions import horizon_notes
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.scenario import drawn_from_history
from mmdp_lab.results.objectives import Objective, ScenarioObjective, TaskObjective
from mmdp_lab.results.ranking import ranking_metric
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.study import open_study
from mmdp_policies.option_text import parse_value
from mmdp_policies.table import POLICIES

FORMAT_VERSION = 2  # A search on a scenario has none of the new fields, and still writes format 1.
EPISODES = 50
_EPISODES_ON_TASK = 16  # The QUBO dispatchers remember their warm-up for so many towns.
_RANDOM_TRIALS_ON_TASK = 5  # Optuna's 10 would use up most of a short search. These are the untuned policy and a round.
_ROUND = 4  # Trials are asked for in rounds of a fixed size, so that the number of workers changes nothing.


def _distribution(optuna: ModuleType, name: str, text: str) -> object:
    """Turn the text of a parameter's range into an Optuna distribution."""
    if ":" not in text:
        return optuna.distributions.CategoricalDistribution([parse_value(word.strip()) for word in text.split(",")])
    try:
        low, high, kind = re.fullmatch(r"([^:]+):([^:]+)(?::(log|int))?", text).groups()  # type: ignore[union-attr]
        if kind == "int":
            return optuna.distributions.IntDistribution(int(low), int(high))
        if not np.isfinite([float(low), float(high)]).all():
            raise ValueError
        return optuna.distributions.FloatDistribution(float(low), float(high), log=kind == "log")
    except (AttributeError, ValueError):
        raise InputError(
            f"Cannot read the range {name}={text}. Write low:high, low:high:log (above 0), low:high:int, or a,b,c."
        ) from None


def _rounded(params: dict[str, Any]) -> dict[str, Any]:
    """Round to three digits, so that the best policy's text is short and is exactly what was played."""
    return {name: float(f"{value:.3g}") if isinstance(value, float) else value for name, value in params.items()}


def _objective(
    scenario: ScenarioLike,
    task: str | None,
    suite: int,
    episodes: int | None,
    metric: str | None,
    changes: dict[str, Any],
) -> Objective:
    """Check the arguments that say where the trials play, and what they are judged by."""
    if episodes is not None:
        check_count("episodes", episodes, 1, 10**6)
    if task is not None:
        if changes or not isinstance(scenario, str) or scenario != "paper":
            raise InputError("A task has its own towns. Give either a task, or a scenario and changes to it.")
        if metric not in (None, "score", "score_s"):
            raise InputError("A task is judged by the score. Leave the metric out.")
        return TaskObjective(task, suite, episodes or _EPISODES_ON_TASK)
    if suite != 1:
        raise InputError("The suite's version applies to a task. Name one, as in --task charge.")
    world = drawn_from_history(load_scenario(scenario, **changes))
    for note in horizon_notes(world):
        warnings.warn(note, stacklevel=3)
    return ScenarioObjective(world, ranking_metric(metric, [world], allows_any=True), episodes or EPISODES)


def _default_ranges(base: PolicySpec, objective: Objective) -> dict[str, str]:
    """Return a built-in policy's search space, without the options that are given or that would change nothing."""
    if base.name not in POLICIES:
        return {}
    entry = POLICIES[base.name]
    ranges = dict(entry.search_space)
    if isinstance(objective, TaskObjective):
        ranges = dict(entry.task_space or ranges)
        if not objective.has_batteries:
            ranges.pop("min_charge", None)
    return {name: text for name, text in ranges.items() if name not in base.options}


def _untuned_values(base: PolicySpec, distributions: dict[str, Any]) -> dict[str, Any]:
    """Return the numbers that the untuned policy has for the searched options, where they lie within the ranges."""
    values = base.options
    if base.name in POLICIES:
        entry = POLICIES[base.name]
        signature = inspect.signature(entry.load()).parameters
        values = {name: parameter.default for name, parameter in signature.items()} | dict(entry.defaults) | values
    return {
        name: values[name]
        for name, span in distributions.items()
        if hasattr(span, "low") and type(values.get(name)) is type(span.low) and span.low <= values[name] <= span.high
    }


def tune(
    policy: str = "dynamic",
    space: Mapping[str, str] | None = None,
    scenario: ScenarioLike = "paper",
    *,
    task: str | None = None,
    suite: int = 1,
    trials: int = 40,
    episodes: int | None = None,
    metric: str | None = None,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    store: PathLike | None = None,
    progress: bool = False,
    **changes: Any,
) -> dict[str, Any]:
    """Find the parameters with the best mean ``metric``, and check them on episodes that the search never saw.

    All episodes are drawn from the scenario's history, never from its replay, and on seeds that `compare` does not use
    by default. On a ``task``, each episode is in another training town, the figure is the geometric mean of the scores,
    and the first trial is the untuned policy. No validation or test town is played.

    Parameters
    ----------
    policy : str
        A policy's text, as in `compare`. The options in it stay fixed.
    space : mapping, optional
        Each parameter's range: ``"0:1"``, ``"0.01:3:log"``, ``"1:8:int"``, or choices such as ``"neal,sqa"``. The QUBO
        dispatchers, the rebalancing baselines and ``constant`` have a default.
    scenario : Scenario, str or path
        A scenario, the name of a built-in one, or a scenario's folder.
    task : str, optional
        A task of the benchmark suite, to tune on in place of a scenario.
    suite : {1, 2}
        The version of the suite that has the task.
    trials : int
        How many settings to try, 1 or more.
    episodes : int, optional
        How many episodes each trial plays, from 1 to a million: by default 50, or 16 on a task. The check plays as
        many.
    metric : str, optional
        ``"wait"``, ``"score"``, ``"profit"`` or any metric's name. The default is the wait, or the score where
        customers give up.
    seed : int
        The seed of the search, from 0 to 2³² - 1.
    jobs : int
        The number of worker processes, or -1 for one per core. Results do not depend on it.
    cluster : str, optional
        The address of a Dask scheduler to run on, in place of ``jobs``.
    store : path, optional
        A folder that keeps episodes as they finish. The same call then goes on where it stopped.
    progress : bool
        Whether to show a progress bar on standard error.
    **changes
        Changes to the scenario's fields, such as ``n_vehicles=8``.

    Returns
    -------
    dict
        ``best`` is the tuned policy's text, and ``params`` are its tuned options. ``check`` has the ``metric`` of the
        ``tuned`` and the ``untuned`` policy, and their ``difference``, or on a task their ``ratio``. ``trials`` lists
        all that was tried.

    Raises
    ------
    InputError
        If an argument is out of its range, there is nothing to tune, the solver is a QPU, every trial fails, or the
        ``rl`` extra is not installed.
    """
    optuna = import_extra("optuna", "rl", "Tuning")
    base = PolicySpec.parse(policy)
    objective = _objective(scenario, task, suite, episodes, metric, changes)
    ranges = space or _default_ranges(base, objective)
    if not ranges:
        raise InputError(f"Say what to tune in {policy}, as in --param b1=0.01:3:log.")
    if base.uses_qpu or "qpu" in ranges.get("solver", ""):
        raise InputError("Every trial would spend a QPU budget of its own. Tune on sqa, and then compare on qpu.")
    distributions = {name: _distribution(optuna, name, str(text)) for name, text in ranges.items()}
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampling = {} if task is None else {"n_startup_trials": _RANDOM_TRIALS_ON_TASK}
    sampler = optuna.samplers.TPESampler(seed=check_count("seed", seed, 0, 2**32 - 1), **sampling)
    search = optuna.create_study(sampler=sampler)
    tried: list[dict[str, Any]] = []
    with (
        open_study(jobs, cluster, store, False) as study,
        progress_bar("Trials", check_count("trials", trials), progress) as report,
    ):
        if task is not None:
            (untuned,) = objective.measure(study, [base])
            if untuned.error:
                raise InputError(f"The untuned policy failed: {untuned.error}")
            known = _untuned_values(base, distributions)
            spans = {name: distributions[name] for name in known}
            search.add_trial(optuna.trial.create_trial(params=known, distributions=spans, value=untuned.loss))
            tried.append({"params": {}, "value": untuned.value, "error": None})
        while len(tried) < trials:
            asked = [search.ask(distributions) for _ in range(min(_ROUND, trials - len(tried)))]
            settings = [_rounded(trial.params) for trial in asked]
            measures = objective.measure(study, [base.with_options(**params) for params in settings])
            for trial, params, measure in zip(asked, settings, measures, strict=True):
                search.tell(trial, measure.loss)
                tried.append({"params": params, "value": measure.value, "error": measure.error})
            best_value = tried[search.best_trial.number]["value"]
            report(completed=len(tried), note="" if best_value is None else f"best {best_value:.4g}")
        best = tried[search.best_trial.number]
        if best["error"]:
            raise InputError(f"Every trial failed. The first: {best['error']}")
        tuned = base.with_options(**best["params"])
        check = objective.check(study, base, tuned)
    found = {"best": str(tuned), "params": best["params"], "metric": objective.metric, "check": check, "trials": tried}
    if task is None:
        return {"format_version": 1} | found
    return {
        "format_version": FORMAT_VERSION,
        "task": task,
        "suite_version": int(suite),
        "episodes": objective.episodes,
    } | found

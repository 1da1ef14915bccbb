"""`tune` searches a policy's parameters with Optuna, and checks the best of them on fresh episodes."""

import re
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from mmdp_gym import InputError, load_scenario, seeds
from mmdp_gym.errors import check_count, check_names, import_extra
from mmdp_gym.files import PathLike
from mmdp_gym.world.assumptions import horizon_notes
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.scenario import drawn_from_history
from mmdp_lab.results.ranking import loss, ranking_metric
from mmdp_lab.results.result import Result
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.study import Outcome, Task, open_study
from mmdp_policies.option_text import parse_value
from mmdp_policies.table import POLICIES

FORMAT_VERSION = 1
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


def _result(outcome: Outcome, metric: str) -> Result:
    """Return an outcome's result, or raise `InputError` if it failed or has no value of the metric."""
    check_names("metric", [metric], outcome.run_or_raise().metrics)
    result = Result("", outcome.run)
    if np.isnan(result.mean(metric)):
        lacking = "ride" if result["requests"].any() else "request"
        raise InputError(f"No episode had a {lacking}, so there is no {metric}. Use a longer horizon or more episodes.")
    return result


def tune(
    policy: str = "dynamic",
    space: Mapping[str, str] | None = None,
    scenario: ScenarioLike = "paper",
    *,
    trials: int = 40,
    episodes: int = 50,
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
    by default.

    Parameters
    ----------
    policy : str
        A policy's text, as in `compare`. The options in it stay fixed.
    space : mapping, optional
        Each parameter's range: ``"0:1"``, ``"0.01:3:log"``, ``"1:8:int"``, or choices such as ``"neal,sqa"``. The QUBO
        dispatchers and the rebalancing baselines have a default.
    scenario : Scenario, str or path
        A scenario, the name of a built-in one, or a scenario's folder.
    trials : int
        How many settings to try, 1 or more.
    episodes : int
        How many episodes each trial plays, from 1 to a million. The check plays as many.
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
        ``tuned`` and the ``untuned`` policy, and their ``difference``. ``trials`` lists all that was tried.

    Raises
    ------
    InputError
        If an argument is out of its range, there is nothing to tune, the solver is a QPU, every trial fails, or the
        ``rl`` extra is not installed.
    """
    optuna = import_extra("optuna", "rl", "Tuning")
    base = PolicySpec.parse(policy)
    world = drawn_from_history(load_scenario(scenario, **changes))
    for note in horizon_notes(world):
        warnings.warn(note, stacklevel=2)
    metric = ranking_metric(metric, [world], allows_any=True)
    default_space = POLICIES[base.name].search_space if base.name in POLICIES else {}
    ranges = space or {name: text for name, text in default_space.items() if name not in base.options}
    if not ranges:
        raise InputError(f"Say what to tune in {policy}, as in --param b1=0.01:3:log.")
    if base.uses_qpu or "qpu" in ranges.get("solver", ""):
        raise InputError("Every trial would spend a QPU budget of its own. Tune on sqa, and then compare on qpu.")
    distributions = {name: _distribution(optuna, name, str(text)) for name, text in ranges.items()}
    search_seeds = range(seeds.TUNING, seeds.TUNING + check_count("episodes", episodes, 1, 10**6))
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=check_count("seed", seed, 0, 2**32 - 1)))
    tried: list[dict[str, Any]] = []
    with (
        open_study(jobs, cluster, store, False) as study,
        progress_bar("Trials", check_count("trials", trials), progress) as report,
    ):
        while len(tried) < trials:
            asked = [search.ask(distributions) for _ in range(min(_ROUND, trials - len(tried)))]
            settings = [_rounded(trial.params) for trial in asked]
            outcomes = study.run("", [Task(world, base.with_options(**params), search_seeds) for params in settings])
            for trial, params, outcome in zip(asked, settings, outcomes, strict=True):
                result = None if outcome.error else _result(outcome, metric)
                value = result.mean(metric) if result else None
                search.tell(trial, np.inf if result is None else loss(result, metric))
                tried.append({"params": params, "value": value, "error": outcome.error})
            best_value = tried[search.best_trial.number]["value"]
            report(completed=len(tried), note="" if best_value is None else f"best {best_value:.4g}")
        best = tried[search.best_trial.number]
        if best["error"]:
            raise InputError(f"Every trial failed. The first: {best['error']}")
        tuned = base.with_options(**best["params"])
        fresh = range(search_seeds.stop, search_seeds.stop + episodes)
        outcomes = study.run("", [Task(world, base, fresh), Task(world, tuned, fresh)])
    before, after = (_result(outcome, metric) for outcome in outcomes)
    check = {"untuned": before.mean(metric), "tuned": after.mean(metric), "difference": after.minus(before, metric)}
    return {
        "format_version": FORMAT_VERSION,
        "best": str(tuned),
        "params": best["params"],
        "metric": metric,
        "check": check,
        "trials": tried,
    }

"""Searching a policy's parameters with Optuna."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmdp_gym import InputError, load_scenario, seeds
from mmdp_gym.errors import check_count, check_names, import_extra
from mmdp_gym.files import PathLike
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.scenario import drawn_from_history
from mmdp_lab.results.ranking import loss, ranking_metric
from mmdp_lab.results.result import Result
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_lab.running.progress import progress_bar
from mmdp_lab.running.study import Outcome, Task, open_study
from mmdp_policies.option_text import parse_value
from mmdp_policies.table import POLICIES

FORMAT_VERSION = 1
_ROUND = 4  # trials asked for together. It is fixed, so that the number of workers changes nothing.


def _distribution(optuna: Any, name: str, text: str) -> Any:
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


def _result(outcome: Outcome, metric: str) -> Result:
    check_names("metric", [metric], outcome.whole().metrics)
    result = Result("", outcome.run)
    if np.isnan(result.mean(metric)):
        raise InputError(f"No episode had a request, so there is no {metric}. Use a longer horizon or more episodes.")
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

    All episodes are drawn from the scenario's history, never from its replay, and on seeds that `compare`
    does not use. The other arguments are those of `compare`.

    Parameters
    ----------
    policy
        As in `compare`. Options in it stay fixed.
    space
        Each parameter's range: ``"0:1"``, ``"0.01:3:log"``, ``"1:8:int"`` or choices such as ``"neal,sqa"``.
        The QUBO dispatchers and the rebalancing baselines have a default.
    metric
        ``"wait"``, ``"score"``, ``"profit"`` or any metric's name. By default the wait, or the score where customers
        give up.

    Returns
    -------
    ``best`` (a policy's text), its ``params``, the ``check`` against the untuned policy, and all ``trials``.
    """
    optuna = import_extra("optuna", "rl", "Tuning")
    base = PolicySpec.parse(policy)
    world = drawn_from_history(load_scenario(scenario, **changes))
    metric = ranking_metric(metric, [world], others=True)
    usual = POLICIES[base.name].search_space if base.name in POLICIES else {}
    ranges = space or {name: text for name, text in usual.items() if name not in base.options}
    if not ranges:
        raise InputError(f"Say what to tune in {policy}, as in --param b1=0.01:3:log.")
    if base.options.get("solver") == "qpu" or "qpu" in ranges.get("solver", ""):
        raise InputError("Every trial would spend a QPU budget of its own. Tune on sqa, and then compare on qpu.")
    distributions = {name: _distribution(optuna, name, str(text)) for name, text in ranges.items()}
    searched = range(seeds.TUNING, seeds.TUNING + check_count("episodes", episodes, 1, 10**6))
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=check_count("seed", seed, 0, 2**32 - 1)))
    tried: list[dict[str, Any]] = []
    with (
        open_study(jobs, cluster, store, False) as study,
        progress_bar("Trials", check_count("trials", trials), progress) as report,
    ):
        while len(tried) < trials:
            asked = [search.ask(distributions) for _ in range(min(_ROUND, trials - len(tried)))]
            short = [
                {k: float(f"{v:.3g}") if isinstance(v, float) else v for k, v in trial.params.items()}
                for trial in asked
            ]
            outcomes = study.run("", [Task(world, base.with_options(**params), searched) for params in short])
            for trial, params, outcome in zip(asked, short, outcomes, strict=True):
                result = None if outcome.error else _result(outcome, metric)
                value = result and result.mean(metric)
                search.tell(trial, np.inf if result is None else loss(result, metric))
                tried.append({"params": params, "value": value, "error": outcome.error})
            report(completed=len(tried), note=f"best {tried[search.best_trial.number]['value'] or np.nan:.4g}")
        best = tried[search.best_trial.number]
        if best["error"]:
            raise InputError(f"Every trial failed. The first: {best['error']}")
        tuned = base.with_options(**best["params"])
        fresh = range(searched.stop, searched.stop + episodes)
        before, after = (
            _result(outcome, metric) for outcome in study.run("", [Task(world, spec, fresh) for spec in (base, tuned)])
        )
    check = {
        "untuned": before.mean(metric),
        "tuned": after.mean(metric),
        "difference": after.minus(before, metric),
    }
    return {
        "format_version": FORMAT_VERSION,
        "best": str(tuned),
        "params": best["params"],
        "metric": metric,
        "check": check,
        "trials": tried,
    }

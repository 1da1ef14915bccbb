"""This experiment tests whether the statistics of a `History` converge when a policy re-estimates them as it runs.

The statistics are the mean dispatch times θ and the occupancy.
"""

import numpy as np
from numpy.typing import NDArray

import mmdp_policies
from mmdp_gym import DispatchVectorEnv, History
from mmdp_lab.paper.setup import Section, Setup
from mmdp_lab.showing.style import chart, colour
from mmdp_lab.showing.tables import as_markdown, gap_text
from mmdp_policies.dispatchers.paper.qubo_policy import preset

_LABELS = {"theta_c": "θ_c (s)", "theta_s": "θ_s (s)", "theta_s_vacant": "θ_s, vacant (s)", "occupancy": "occupancy"}
_STARTS = {"half the warm-up's": 0.5, "the warm-up's": 1.0, "twice the warm-up's": 2.0}
_DECISIONS = 4000


def _track_estimates(factor: float, episodes: int) -> NDArray[np.float64]:
    """Run the adaptive policy from ``factor`` times the warm-up's statistics, and record its estimates.

    The result has shape (decisions, 5). It holds the time in hours and the four estimates, as means over the episodes.
    """
    env = DispatchVectorEnv(episodes, "paper", horizon_s=100.0 * _DECISIONS)
    observed = mmdp_policies.warm_up("paper")
    history = History(observed.demand, *(factor * getattr(observed, name) for name in _LABELS))
    policy = preset("dynamic", env.scenario, adapt=True, history=history)
    series = []
    observations, _ = env.reset(seed=0)
    for _ in range(_DECISIONS):
        actions, _ = policy.predict(observations)
        series.append([observations["time_s"].mean() / 3600, *np.mean(policy.estimates, axis=1)])
        observations = env.step(actions)[0]
    return np.array(series)


def run(setup: Setup) -> Section:
    """Follow the estimates from three starting points, and measure whether adapting changes the wait."""
    by_start = {start: _track_estimates(factor, setup.effort.few_episodes) for start, factor in _STARTS.items()}
    with chart(setup.folder / "settling.png", 2, 2, (4.5, 2.6), sharex=True) as panels:
        for column, (axes, label) in enumerate(zip(panels, _LABELS.values(), strict=True), 1):
            for k, (start, series) in enumerate(by_start.items()):
                axes.plot(series[:, 0], series[:, column], color=colour(1 + 2 * k), label=f"from {start}")
            axes.set(ylabel=label, xlabel="time (h)" if column > 2 else "")
        panels[0].legend()
    rows = [["starting from", *_LABELS.values()]]
    rows += [[start, *(f"{value:.3g}" for value in series[-1, 1:])] for start, series in by_start.items()]
    ((fixed, adapting),) = setup.play("Adapting", ["paper"], ["dynamic", "dynamic:adapt=true"], setup.effort.episodes)
    gap = adapting.minus(fixed)
    note = (
        f"`dynamic:adapt=true` on `paper`, as means over {setup.effort.few_episodes} long episodes. "
        f"The table has the estimates after {_DECISIONS:,} decisions. Over {setup.effort.episodes} ordinary episodes, "
        f"adapting changes the wait by {gap_text(gap)} s."
    )
    samples = {start: series[::40].tolist() for start, series in by_start.items()}
    text = ["## Do the estimates settle?", note, "![θ and occupancy over time](settling.png)", as_markdown(rows)]
    return Section(text, {"columns": ["hour", *_LABELS], "extra_wait_s": gap, **samples})

"""Whether θ and the occupancy settle when they are re-estimated in operation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import mmdp_policies
from mmdp_gym import DispatchVectorEnv, History
from mmdp_lab.paper.setup import Section, Setup
from mmdp_lab.showing.style import chart, colour
from mmdp_lab.showing.tables import as_markdown, gap_text
from mmdp_policies.dispatchers.paper.qubo_policy import preset

_NAMES = {"theta_c": "θ_c (s)", "theta_s": "θ_s (s)", "theta_s_vacant": "θ_s, vacant (s)", "occupancy": "occupancy"}
_STARTS = {"half the warm-up's": 0.5, "the warm-up's": 1.0, "twice the warm-up's": 2.0}
_DECISIONS = 4000


def _course(factor: float, episodes: int) -> NDArray[Any]:
    """(decisions, 5): the hour and the four estimates, as means over episodes."""
    env = DispatchVectorEnv(episodes, "paper", horizon_s=100.0 * _DECISIONS)
    usual = mmdp_policies.warm_up("paper")
    history = History(usual.demand, *(factor * getattr(usual, name) for name in _NAMES))
    policy = preset("dynamic", env.scenario, adapt=True, history=history)
    course = []
    observations, _ = env.reset(seed=0)
    for _ in range(_DECISIONS):
        actions, _ = policy.predict(observations)
        course.append([observations["time_s"].mean() / 3600, *np.mean(policy.estimates, axis=1)])
        observations = env.step(actions)[0]
    return np.array(course)


def run(setup: Setup) -> Section:
    courses = {start: _course(factor, setup.sizes.few_episodes) for start, factor in _STARTS.items()}
    with chart(setup.folder / "settling.png", 2, 2, (4.5, 2.6), sharex=True) as panels:
        for column, (axes, label) in enumerate(zip(panels, _NAMES.values(), strict=True), 1):
            for k, (start, course) in enumerate(courses.items()):
                axes.plot(course[:, 0], course[:, column], color=colour(1 + 2 * k), label=f"from {start}")
            axes.set(ylabel=label, xlabel="time (h)" * (column > 2))
        panels[0].legend()
    rows = [
        ["starting from", *_NAMES.values()],
        *([start, *(f"{value:.3g}" for value in course[-1, 1:])] for start, course in courses.items()),
    ]
    ((fixed, adapting),) = setup.play("Adapting", ["paper"], ["dynamic", "dynamic:adapt=true"], setup.sizes.episodes)
    gap = adapting.minus(fixed)
    note = (
        f"`dynamic:adapt=true` on `paper`, as means over {setup.sizes.few_episodes} long episodes. "
        "The table has the estimates after "
        f"{_DECISIONS:,} decisions. Over {setup.sizes.episodes} ordinary episodes, "
        f"adapting changes the wait by {gap_text(gap)} s."
    )
    data = {"columns": ["hour", *_NAMES], "extra_wait_s": gap} | {
        start: course[::40].tolist() for start, course in courses.items()
    }
    return Section(
        ["## Do the estimates settle?", note, "![θ and occupancy over time](settling.png)", as_markdown(rows)], data
    )

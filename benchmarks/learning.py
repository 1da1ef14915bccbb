"""Train ppo and ppo-b1 from three seeds, and judge them on 100 unseen episodes: python benchmarks/learning.py

It takes about 40 minutes on one core. A run that is already in the folder is not trained again.
"""

import argparse
from pathlib import Path

import numpy as np

import mmdp_lab
from measuring import show, timed
from mmdp_gym.seeds import VALIDATION
from mmdp_lab.showing.style import chart, colour
from mmdp_lab.showing.tables import gap_text
from mmdp_policies.rl.agents.weights import read_model

# Each run's folder, and its agent, seed and teacher.
RUNS = {f"{agent}-{seed}": (agent, seed, None) for agent in ("ppo", "ppo-b1") for seed in range(3)}
RUNS["ppo-cloned-0"] = ("ppo", 0, "pickup")


def draw_curves(folder):
    references = mmdp_lab.compare(["greedy", "dynamic", "pickup"], episodes=32, seed=VALIDATION).results
    with chart(folder / "learning.png", 1, 2) as (left, right):
        for name, (agent, seed, teacher) in RUNS.items():
            steps, waits_s = np.transpose(read_model(folder / name / "checkpoint.npz")[0]["curve"])
            label = f"cloned from {teacher} first" if teacher else "from scratch, three seeds" if seed == 0 else None
            (left if agent == "ppo" else right).plot(
                steps / 1e6, waits_s, color=colour(6 if teacher else 3), linewidth=1.2, label=label
            )
        for axes, title, shown in ((left, "ppo", references), (right, "ppo-b1", references[1:2])):
            for result in shown:
                axes.axhline(wait_s := result.mean(), color=colour(0), linestyle=":")
                axes.annotate(
                    result.policy, (1, wait_s), (3, -3), xycoords=axes.get_yaxis_transform(), textcoords="offset points"
                )
            axes.set(title=title, xlabel="million decisions", ylabel="mean wait at evaluation (s)")
        left.set_ylim(35, 140)
        left.legend()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/learning"))
    folder = parser.parse_args().out
    for name, (agent, seed, teacher) in RUNS.items():
        if not (folder / name).exists():
            minutes = timed(mmdp_lab.train, agent, folder / name, seed=seed, clone=teacher, progress=True)[1] / 60
            print(f"{name} took {minutes:.1f} minutes\n")
    draw_curves(folder)
    constant = mmdp_lab.tune("dynamic", episodes=200)["best"]
    policies = {name: name for name in ("greedy", "dynamic", constant, "pickup")}
    policies |= {name: f"{agent}:path={folder / name}" for name, (agent, _, _) in RUNS.items()}
    for scenario in ("paper-low", "paper-high"):
        found = mmdp_lab.compare(policies, scenario, episodes=100, traces=False)
        rows = [[f"`{one.policy}`", f"{one.mean():.1f}", gap_text(one.minus(found[constant]))] for one in found.results]
        show([scenario, "wait (s)", "less the best constant's"], *rows)

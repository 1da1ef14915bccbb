"""ppo-any from three seeds, untrained and fine-tuned, on maps that it has not seen.

python benchmarks/any_city.py --oslo oslo --tenth manhattan-tenth

Each run takes about 20 minutes on one core. One that is already in the folder is not trained again.
"""

import argparse
from pathlib import Path

import numpy as np

import mmdp_lab
from measuring import show
from mmdp_lab.showing.tables import gap_text
from mmdp_policies.rl.agents.any_agent import AnyAgent
from mmdp_policies.rl.envs.station_control import N_SCORES


class Untrained(AnyAgent):
    """What the optimiser does by itself."""

    def _scores(self, values):
        return np.zeros((*values.shape[:-1], N_SCORES), np.float32)


def trained(folder, **options):
    if not folder.exists():
        mmdp_lab.train("ppo-any", folder, eval_episodes=16, progress=True, **options)
    return f"ppo-any:path={folder}"


def table(policies, scenario, **options):
    found = mmdp_lab.compare(policies, scenario, traces=False, **options)
    rows = [
        [one.policy, f"{one.mean():.1f} / {one.mean('travel_distance_km'):.1f}", gap_text(one.minus(found["cover"]))]
        for one in found.results
    ]
    show([found.scenario.name, "wait (s) / km", "less `cover`'s"], *rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--oslo", help="the folder of that scenario")
    parser.add_argument("--tenth", help="the folder of the Manhattan tenth")
    parser.add_argument("--out", type=Path, default=Path("runs/any-city"))
    options = parser.parse_args()
    policies = {"cover": "cover", "untrained": "any_city:Untrained", "seed 0, shipped": "ppo-any"}
    policies |= {f"seed {seed}": trained(options.out / f"ppo-any-{seed}", seed=seed) for seed in (1, 2)}
    for name in ("paper-low", "paper-high"):
        table(policies, name, episodes=100)
    if options.oslo:
        tuned = trained(options.out / "oslo", scenario=options.oslo)
        table(policies | {"fine-tuned": tuned}, options.oslo)
    if options.tenth:
        table(policies, options.tenth)

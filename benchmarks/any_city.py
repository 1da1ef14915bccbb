"""ppo-any from three seeds against cover, on the test towns of version 2 of the suite and on unseen cities.

python benchmarks/any_city.py oslo green pittsburgh helsinki manhattan-tenth

Each seed trains for 10 to 12 minutes on one core. One that is already in the folder is not trained again.
"""

import argparse
from pathlib import Path

import mmdp_lab
from measuring import show

SEEDS = range(3)


def trained(folder, seed):
    if not folder.exists():
        mmdp_lab.train("ppo-any", folder, seed=seed, eval_episodes=6, progress=True)
    return f"ppo-any:path={folder / 'checkpoint.npz'}"


def in_towns(agents, split):
    """`mmdp bench` gives the paired interval."""
    found = mmdp_lab.bench({"cover": "cover", **agents}, split=split, suite=2, references=False)
    return [f"{found[name]['score'] / found['cover']['score']:.3f}" for name in agents]


def in_city(agents, folder):
    cover, *others = mmdp_lab.compare({"cover": "cover", **agents}, folder, traces=False).results
    return [f"{result.mean('score_s') / cover.mean('score_s'):.3f}" for result in others]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*", help="folders of scenarios")
    parser.add_argument("--split", default="test")
    parser.add_argument("--out", type=Path, default=Path("runs/any-city"))
    given = parser.parse_args()
    agents = {"shipped": "ppo-any"} | {f"seed {k}": trained(given.out / f"seed-{k}", k) for k in SEEDS}
    show(
        ["score over `cover`'s", *agents],
        [f"the {given.split} towns", *in_towns(agents, given.split)],
        *([Path(city).name, *in_city(agents, city)] for city in given.cities),
    )

"""Train ppo-assign from three seeds, with and without imitation, and score each kind as one entry on the suite.

python benchmarks/assigning.py --out runs --store kept
"""

import argparse
from pathlib import Path

import mmdp_lab

SEEDS = range(3)
TEACHERS = {"ppo-assign": "cover", "ppo-assign without imitation": None}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--out", type=Path, required=True, help="a folder for the runs, which are resumed if they exist"
    )
    parser.add_argument("--store", help="a folder that keeps the episodes")
    given = parser.parse_args()
    entries = {}
    for label, teacher in TEACHERS.items():
        for seed in SEEDS:
            folder = given.out / f"{teacher or 'alone'}-{seed}"
            mmdp_lab.train("ppo-assign", folder, seed=seed, clone=teacher, eval_episodes=21, resume=folder.exists())
            entries.setdefault(label, []).append(f"ppo-assign:path={folder}")
    print(mmdp_lab.bench(entries, suite=2, jobs=-1, store=given.store, progress=True))

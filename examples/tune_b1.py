"""Set B1 in two ways: the best constant, and an agent that chooses at each decision. It needs the rl extra."""

import tempfile

import mmdp_lab

constant = mmdp_lab.tune("dynamic", {"b1": "0.01:3:log"}, trials=12, episodes=20, progress=True)["best"]
with tempfile.TemporaryDirectory() as folder:
    mmdp_lab.train("ppo-b1", folder, steps=500_000, progress=True)
    print(mmdp_lab.compare({constant: constant, "dynamic": "dynamic", "agent": f"ppo-b1:path={folder}"}, episodes=50))

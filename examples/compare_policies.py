"""Compare dispatchers on the same customers, with a larger fleet than the paper's."""

import mmdp_lab

found = mmdp_lab.compare(["greedy", "dynamic", "dynamic:b1=0.5", "pickup"], "paper-high", episodes=20, n_vehicles=8)
print(found)
print("pickup's worst episode:", found["pickup"]["wait_time_s"].max().round(1), "s")

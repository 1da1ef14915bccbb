"""Steps per second of MMDP-Rebalance-v1 with 1 and with 64 copies: python benchmarks/rebalance_speed.py

Each figure covers a day of the task `all` with random actions, and the resets that follow. A town's tables are built
when it is first drawn, which is not timed.
"""

import time

import gymnasium as gym

from measuring import show

STEPS = 150  # A day has up to 144 steps.


def speed(n_copies, threads, n_days):
    envs = gym.make_vec("mmdp_policies:MMDP-Rebalance-v1", n_copies, task="all", threads=threads)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(STEPS)]
    for town in range(64):
        envs.envs[0].reset(options={"town": town})
    envs.reset(seed=0)
    envs.step(actions[0])
    wall_s, processor_s = time.perf_counter(), time.process_time()
    for action in actions * n_days:
        envs.step(action)
    taken_s = time.perf_counter() - wall_s, time.process_time() - processor_s
    return [n_copies, threads, *(f"{n_copies * STEPS * n_days / seconds:,.0f}" for seconds in taken_s)]


if __name__ == "__main__":
    header = ["copies", "threads", "steps per second", "steps per processor second"]
    show(header, speed(1, 1, 16), speed(64, 1, 1), speed(64, 2, 1))

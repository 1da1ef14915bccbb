"""Speed beside the peers, in one run: python benchmarks/speed.py

Each figure is the median of several rounds. A round measures ours and then the peer, so both meet the same noise.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

import mmdp_policies
import peers
from measuring import show, timed
from mmdp_gym import DispatchEnv, DispatchVectorEnv

ROUNDS = 9


def stepping(env, n_steps):
    """Steps per second with ready-made random actions. Resets and metrics are included."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(500)]
    copies = getattr(env, "num_envs", 1)
    env.reset(seed=0)

    def run():
        for k in range(n_steps):
            _, _, terminated, truncated, _ = env.step(actions[k % 500])
            if copies == 1 and (terminated or truncated):
                env.reset()

    return lambda: n_steps * copies / timed(run)[1]


def serving(env, n_episodes=1):
    """Requests per second with greedy in closed loop. Each round has new episodes."""
    policy = mmdp_policies.make("greedy", env)
    env.reset(seed=0)

    def run():
        observation, _ = env.reset()
        requests = 0
        finished = 0
        while finished < n_episodes:
            observation, _, _, truncated, info = env.step(policy.predict(observation)[0])
            if "metrics" in info:
                requests = requests + np.sum(info["metrics"]["requests"])
                finished = finished + np.sum(truncated)
        return requests

    return lambda: np.divide(*timed(run))


def one_copy(name, n_episodes=60):
    """Requests per second in the loop of the README, on the same grid."""
    env = gym.make("MMDP-v0", scenario="paper-low")
    policy = mmdp_policies.make(name, env)

    def run():
        requests = 0
        for seed in range(n_episodes):
            observation, info = env.reset(seed=seed)
            while "metrics" not in info:
                action, _ = policy.predict(observation)
                observation, _, _, _, info = env.step(action)
            requests += info["metrics"]["requests"]
        return requests

    return lambda: np.divide(*timed(run))


def row(work, ours, peer_name, peer, rounds=ROUNDS):
    ours()
    try:
        peer()
    except ImportError as error:
        return work, f"{ours():,.0f}", f"{error.name} is not installed", "not measured"
    figures = np.array([(ours(), peer()) for _ in range(rounds)])
    ratios = figures[:, 0] / figures[:, 1]
    our_figure, their_figure = np.median(figures, axis=0)
    ratio = np.median(ratios)
    spread = f"{ratio:.3g}× ({ratios.min():.3g} to {ratios.max():.3g})"
    return work, f"{our_figure:,.0f}", f"{peer_name}: {their_figure:,.0f}", spread


def start_up(work, command, cold=False):
    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | ({"NUMBA_CACHE_DIR": empty} if cold else {})
        runs = [
            timed(subprocess.run, command, env=env, check=True, capture_output=True)[1] for _ in range(1 if cold else 5)
        ]
    return work, f"{np.median(runs):.2f}"


if __name__ == "__main__":
    cartpole = stepping(gym.make("CartPole-v1"), 30_000)
    city = serving(DispatchEnv("city"))
    first_day = city()
    show(
        ["work", "ours", "peer", "ratio (range)"],
        row('`gym.make("MMDP-v0")`, steps/s', stepping(gym.make("MMDP-v0"), 30_000), "CartPole", cartpole),
        row("1,024 copies, steps/s", stepping(gym.make_vec("MMDP-v0", 1024), 1000), "CartPole", cartpole),
        row("greedy, one copy, requests/s", one_copy("greedy"), "ridepy", peers.ridepy_rate),
        row("`dynamic`, one copy, requests/s", one_copy("dynamic"), "CartPole", cartpole),
        row("`cover`, one copy, requests/s", one_copy("cover", 10), "CartPole", cartpole),
        row(
            "greedy, 1,024 copies, one core, requests/s",
            serving(DispatchVectorEnv(1024, threads=1), 1024),
            "ridepy",
            peers.ridepy_rate,
        ),
        row("greedy, 1,000 vehicles, requests/s", city, "ride-gym", peers.ride_gym_rate, 3),
        ["the same, on the first day, which finds the routes", f"{first_day:,.0f}", "", ""],
    )
    mmdp = Path(sys.executable).with_name("mmdp")
    step = [
        sys.executable,
        "-c",
        "import gymnasium as g; e = g.make('mmdp_gym:MMDP-v0'); e.reset(); e.step(e.action_space.sample())",
    ]
    show(
        ["from starting Python to", "seconds"],
        start_up("the first step", step),
        start_up("`mmdp --help`", [mmdp, "--help"]),
        start_up("the first step ever, compiling", step, cold=True),
        start_up("the end of the first `mmdp compare` ever", [mmdp, "compare"], cold=True),
    )

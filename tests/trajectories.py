"""What the environments do under fixed actions. To list a checkout's: python tests/trajectories.py"""

import hashlib
import json
from pathlib import Path

import gymnasium as gym
import numpy as np

import mmdp_policies  # noqa: F401
from mmdp_gym import Battery, Demand, History, RoadNetwork, Scenario


def without_ties(n_vehicles):
    """Uneven roads between all pairs of places. Where a solver meets a tie, the processor's rounding decides it."""
    places = np.arange(200)
    positions = np.column_stack([places**2 * 7919 % 601, places**3 * 31 % 503]).astype(float)
    tails, heads = np.nonzero(places[:, None] != places)
    lengths_m = 40 + np.sqrt(((positions[tails] - positions[heads]) ** 2).sum(axis=1))
    network = RoadNetwork(positions, tails, heads, lengths_m, lengths_m / 4)
    demand = Demand(n_vehicles / 400, 1.0 + places % 7, 1.0 + places % 5)
    return Scenario(network, places[::25], demand, n_vehicles, 6000)


def with_recorded_trips():
    """Demand that follows the hour, and draws its destinations from recorded trips where an origin has any."""
    numbers = np.arange(400)
    trips = np.column_stack([numbers % 24, numbers**2 % 101, numbers * 37 % 145])
    rates = (1 + np.arange(24) % 5) / 300
    return Demand(rates, 1.0 + np.arange(145) % 3, 1.0 + np.arange(145) % 4, trips)


def beyond_all_pairs():
    """A network so large that its routes are found on demand."""
    network = RoadNetwork.grid(54, 54, 20)
    nodes = np.arange(network.n_nodes)
    return Scenario(network, nodes[::400], Demand(1 / 60, 1.0 + nodes % 7, 1.0 + nodes % 5), 5, 3000)


LIMITS = {"station_capacity": 1, "battery": Battery(0.15, 0.025, 0.4), "patience_s": 180, "boarding_s": 10}
PLAIN = without_ties(3)
# A fleet's warm-up meets ties on any map.
GIVEN = {"policy_options": {"history": History(PLAIN.demand, 70.0, 100.0, 60.0, 0.3)}}
IMPORTED = Path(__file__).parent / "stored/imported-1"
CASES = {
    "MMDP-v0 paper": {"scenario": "paper"},
    "MMDP-v0 constrained": {"scenario": "constrained", "distance_cost": 10, "cancel_cost": 100},
    "MMDP-v0 replayed": {"scenario": IMPORTED},
    "MMDP-v0 drawn from format 1": {"scenario": IMPORTED, "replay": None},
    "MMDP-v0 with a decision interval": {"scenario": "constrained", "decision_interval_s": 25},
    "MMDP-v0 drawn from recorded trips": {"scenario": "paper", "demand": with_recorded_trips()},
    "MMDP-v0 with routes found on demand": {"scenario": beyond_all_pairs()},
    "MMDP-v0 with routes found on demand and batteries": {"scenario": beyond_all_pairs(), "battery": Battery()},
    "MMDP-B1-v0 alone": {"scenario": without_ties(1)},
    "MMDP-B1-v0 constrained": {"scenario": PLAIN, "formulation": "pickup", "scale_tau": True, **LIMITS, **GIVEN},
    "MMDP-Rebalance-v0 plain": {"scenario": PLAIN},
    "MMDP-Rebalance-v0 constrained": {"scenario": PLAIN} | LIMITS,
}


def fixed_action(space, step):
    """Made without a random generator, whose stream may change."""
    numbers = (step * 7919 + np.arange(space.shape[0]) * 104_729) ** 2 % 1009
    return numbers % space.nvec if hasattr(space, "nvec") else (numbers / 1009).astype(np.float32)


def trajectory(case):
    """Whole numbers and times are exact, so they go into a digest. Other floats may round, so they are summed."""
    env = gym.make(case.split()[0], **CASES[case])
    digest = hashlib.sha256()
    total = 0.0
    for seed in (0, 5, None):
        observation, info, truncated, step = *env.reset(seed=seed), False, 0
        while not truncated:
            observation, reward, _, truncated, info = env.step(fixed_action(env.action_space, step := step + 1))
            exact = [info[key] for key in ("dt", "conflicts", "empty_slots", "out_of_range", "station_full")]
            for key, values in sorted(observation.items()) if isinstance(observation, dict) else ():
                exact += values.tolist() if key != "vehicle_range_s" else []
            digest.update(np.array(exact, "<f8").tobytes())
            total += reward + float(np.abs(gym.spaces.flatten(env.observation_space, observation)).sum(dtype=float))
        total += sum(info["metrics"].values())
    shapes = [gym.spaces.flatdim(space) for space in (env.observation_space, env.action_space)]
    return {"digest": digest.hexdigest()[:16], "sum": total, "sizes": shapes}


if __name__ == "__main__":
    print(json.dumps({case: trajectory(case) for case in CASES}, indent=1))

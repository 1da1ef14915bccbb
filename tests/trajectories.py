"""What the environments do under fixed actions. To list a checkout's: python tests/trajectories.py"""

import hashlib
import json
from pathlib import Path

import gymnasium as gym
import numpy as np

import mmdp_policies  # noqa: F401
from helpers import HARD
from mmdp_gym import Battery, Demand, History, Outage, RoadNetwork, Scenario, Surge, Traffic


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


def large_town():
    """It has so many vehicles and stations that each vehicle chooses from a short list, and demand follows the hour."""
    hours = np.arange(24)[:, None]
    places = np.arange(200)
    demand = Demand((2 + hours[:, 0] % 3) / 25, 1.0 + (places + hours) % 7, 1.0 + (places * hours) % 5)
    return without_ties(70).replace(stations=places[::3], demand=demand, horizon_s=4000, decision_interval_s=20)


LIMITS = {"station_capacity": 1, "battery": Battery(0.15, 0.025, 0.4), "patience_s": 180, "boarding_s": 10}
PLAIN = without_ties(3)
# A fleet's warm-up meets ties on any map.
GIVEN = {"policy_options": {"history": History(PLAIN.demand, 70.0, 100.0, 60.0, 0.3)}}
TRAFFIC = {"traffic": Traffic(1 - np.arange(24) % 4 / 8, day_spread=0.1, trip_spread=0.2), "horizon_s": 12_000}
SURGES = {"surges": [Surge(1000, 2000, 15), Surge(1500, 4000, 20, 7, 100)]}
OUTAGES = {"outages": [Outage(500, 2500, vehicles=2, stations=3), Outage(1500, 3000, vehicles=[0], stations=[1])]}
PLUGS = {"battery": Battery(0.15, 0.025, 0.4), "station_plugs": np.arange(13) % 3}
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
    "MMDP-v0 with traffic": {"scenario": "paper"} | TRAFFIC,
    "MMDP-v0 with surges": {"scenario": "paper"} | SURGES,
    "MMDP-v0 with outages": {"scenario": "paper", "station_capacity": 1} | OUTAGES,
    "MMDP-v0 with plugs": {"scenario": "paper"} | PLUGS,
    "MMDP-v0 on a hard day": {"scenario": "paper"} | HARD,
    "MMDP-B1-v0 alone": {"scenario": without_ties(1)},
    "MMDP-B1-v0 constrained": {"scenario": PLAIN, "formulation": "pickup", "scale_tau": True, **LIMITS, **GIVEN},
    "MMDP-Rebalance-v0 plain": {"scenario": PLAIN},
    "MMDP-Rebalance-v0 constrained": {"scenario": PLAIN} | LIMITS,
    "MMDP-B1-v0 on a hard day": {"scenario": without_ties(6), "scale_tau": True} | HARD | GIVEN,
    "MMDP-Rebalance-v0 on a hard day": {"scenario": without_ties(6)} | HARD,
    "MMDP-Rebalance-v1 plain": {"scenario": without_ties(6)},
    "MMDP-Rebalance-v1 constrained": {"scenario": without_ties(6)} | LIMITS,
    "MMDP-Rebalance-v1 with traffic": {"scenario": without_ties(6)} | TRAFFIC,
    "MMDP-Rebalance-v1 on a hard day": {"scenario": without_ties(6)} | HARD,
    "MMDP-Rebalance-v1 in a large town": {"scenario": large_town()},
    "MMDP-Rebalance-v1 in two towns": {"scenario": [PLAIN, without_ties(5)], "max_stations": 8},
    "MMDP-Assign-v0 constrained": {"scenario": without_ties(6)} | LIMITS,
    "MMDP-Assign-v0 on a hard day": {"scenario": without_ties(6)} | HARD,
    "MMDP-Assign-v0 in two towns": {"scenario": [PLAIN, without_ties(5)], "max_stations": 8, "max_vehicles": 6},
}


def fixed_action(space, step):
    """Made without a random generator, whose stream may change."""
    numbers = (step * 7919 + np.arange(space.shape[0]) * 104_729) ** 2 % 1009
    return numbers % space.nvec if hasattr(space, "nvec") else (numbers / 1009).astype(np.float32)


def exact_numbers(env, observation, info):
    """The whole numbers and the times of a step. The ids that draw towns observe none."""
    if env.spec.id in ("MMDP-Rebalance-v1", "MMDP-Assign-v0"):
        requests = env.unwrapped.requests()
        return [info["dt"], info["town"], *requests["vehicle"], *np.nan_to_num(requests["pickup_s"], nan=-1)]
    exact = [info[key] for key in ("dt", "conflicts", "empty_slots", "out_of_range", "station_full")]
    for key, values in sorted(observation.items()) if isinstance(observation, dict) else ():
        exact += values.tolist() if key != "vehicle_range_s" else []
    return exact


def trajectory(case):
    """Whole numbers and times are exact, so they go into a digest. Other floats may round, so they are summed."""
    env = gym.make(case.split()[0], **CASES[case])
    digest = hashlib.sha256()
    total = 0.0
    for seed in (0, 5, None):
        observation, info, truncated, step = *env.reset(seed=seed), False, 0
        while not truncated:
            action = fixed_action(env.action_space, step := step + 1)
            action = 2 * action - 1 if env.spec.id == "MMDP-Rebalance-v1" else action
            observation, reward, _, truncated, info = env.step(action)
            digest.update(np.array(exact_numbers(env, observation, info), "<f8").tobytes())
            total += reward + float(np.abs(gym.spaces.flatten(env.observation_space, observation)).sum(dtype=float))
        total += sum(info["metrics"].values())
    shapes = [gym.spaces.flatdim(space) for space in (env.observation_space, env.action_space)]
    return {"digest": digest.hexdigest()[:16], "sum": total, "sizes": shapes}


if __name__ == "__main__":
    print(json.dumps({case: trajectory(case) for case in CASES}, indent=1))

"""A probe plays a built-in policy for a few decisions in a small fixed scenario, and digests what it does.

The store compares these digests with those that an earlier release gave, before it reuses that release's episodes.
``.ci/record_release.py`` runs this file under the earlier releases, so it imports only public names that all of them
have. After a change to a probe, record every release again: until then, no digest matches and nothing is reused.

A probe is a sample: a change that shows in none of these scenarios goes unnoticed.
"""

import hashlib
from contextlib import suppress
from typing import Any

import numpy as np

import mmdp_gym
import mmdp_policies
from mmdp_gym import Battery, Demand, DispatchVectorEnv, History, InputError, RoadNetwork, Scenario

PROBES = ("alone", "plain", "limits", "hard", "large")
_DECISIONS = 200  # A small fleet takes more than an hour for these, so the demand changes on the way.


def _scenario(probe: str) -> Scenario:
    """Build a probe's scenario. All roads differ in length, because the processor's rounding would decide a tie."""
    places = np.arange(200, dtype=np.int32)
    hours = np.arange(24)[:, None]
    positions = np.column_stack([places**2 * 7919 % 601, places**3 * 31 % 503]).astype(float)
    tails, heads = np.argwhere(places[:, None] != places).T.astype(np.int32)
    lengths_m = 40 + np.sqrt(((positions[tails] - positions[heads]) ** 2).sum(axis=1))
    network = RoadNetwork(positions, tails, heads, lengths_m, lengths_m / 4)
    n_vehicles = {"alone": 1, "large": 200}.get(probe, 4)
    demand = Demand(n_vehicles * (2 + hours[:, 0] % 3) / 800, 1.0 + (places + hours) % 7, 1.0 + places * hours % 5)
    town = Scenario(network, places[::25], demand, n_vehicles, 20_000)
    battery = Battery(0.15, 0.025, 0.4)
    if probe == "limits":
        return town.replace(battery=battery, station_capacity=1, patience_s=180, boarding_s=10)
    if probe == "hard":
        return town.replace(
            battery=battery,
            station_plugs=1,
            destinations_known=True,
            traffic=mmdp_gym.Traffic([1 - hour % 4 / 8 for hour in range(24)], 0.1, 0.2),
            surges=[mmdp_gym.Surge(1000, 2000, 15)],
            outages=[mmdp_gym.Outage(500, 2500, vehicles=1, stations=3)],
        )
    if probe == "large":
        return town.replace(stations=places[::2], decision_interval_s=10)
    return town


def probe_digest(probe: str, name: str, options: dict[str, Any]) -> str | None:
    """Digest the actions of a built-in policy in two episodes of a probe, and the times of its decisions.

    The probes are one vehicle ``alone``, a ``plain`` fleet of four, that fleet with ``limits`` on range, parking and
    patience, that fleet on a ``hard`` day, and a ``large`` fleet. Returns None if the policy refuses the scenario, or
    is too slow for the large fleet.
    """
    world = _scenario(probe)
    # A trained agent refuses a new map without `transfer`. A fleet's warm-up meets ties on any map, so a policy that
    # takes a history is given one, and only the lone vehicle probes the warm-up.
    history = None if probe == "alone" else History(world.demand, 70.0, 100.0, 60.0, 0.3)
    policy = None
    extras: dict[str, Any]
    for extras in ({"transfer": True, "history": history}, {"transfer": True}, {"history": history}, {}):
        with suppress(InputError):
            policy = mmdp_policies.make(name, world, **options | extras)
            break
    if policy is None or (probe == "large" and policy.batch_size == 1):
        return None
    env = DispatchVectorEnv(2, world, threads=1)
    observations, _ = env.reset(seed=[0, 1])
    digest = hashlib.sha256()
    for _ in range(_DECISIONS):
        actions, _ = policy.predict(observations)
        observations, *_ = env.step(actions)
        digest.update(np.hstack([actions, observations["time_s"]]).astype("<f8").tobytes())
    return digest.hexdigest()[:12]

"""cover against the best of greedy, pavone and plus-one, where a dispatcher is likely to fail.

python benchmarks/worst_cases.py --towns 200 --charge --queues
python benchmarks/worst_cases.py --zones scenario_rome.json --plugs pittsburgh-with-plugs
"""

import argparse
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import mmdp_lab
import mmdp_policies
from measuring import cpu_timed, show
from mmdp_gym import Demand, DispatchEnv, Replay, RoadNetwork, Scenario, task_towns
from mmdp_gym.data import import_scenario
from mmdp_gym.world.varied_towns import DESIGN_SEEDS, TEST_SEEDS, varied_town

POLICIES = ["cover", "greedy", "pavone", "plus-one"]
TOWN_EPISODES = 3
ZONAL_SHARE = 0.3  # of a zonal city's vehicles and requests
QUEUE = 3000


def scores_s(world, **options):
    """Return the (policy, episode) scores, with cover's first."""
    found = mmdp_lab.compare(POLICIES, world, traces=False, jobs=1, **options)
    return np.array([result["score_s"] for result in found.results])


def over_best(scores):
    return scores[0].mean() / scores[1:].mean(axis=1).min()


def in_town(seed):
    return over_best(scores_s(varied_town(seed), episodes=TOWN_EPISODES))


def towns(seeds):
    ratios = np.array(Parallel(-1)(map(delayed(in_town), seeds)))
    mean = np.exp(np.log(ratios).mean())
    worst = ", ".join(f"{seeds[k]}: {ratios[k]:.2f}" for k in np.argsort(-ratios)[:12])
    row = [len(seeds), f"{mean:.3f}", (ratios > 1.05).sum(), worst]
    show(["towns", "geometric mean", "over 1.05", "the worst"], row)


def charge():
    runs = Parallel(-1)(delayed(scores_s)(town, episodes=TOWN_EPISODES) for town in task_towns("charge", "train"))
    means_s = np.mean(runs, axis=(0, 2)).round(1)
    show([*POLICIES, "the worst town's ratio"], [*means_s, f"{max(map(over_best, runs)):.2f}"])


def zonal(path):
    city = import_scenario(path, name=Path(path).stem).scenario
    sizes = {"n_vehicles": round(ZONAL_SHARE * city.n_vehicles), "horizon_s": 10_800}
    sizes["request_interval_s"] = 1 / (ZONAL_SHARE * city.demand.mean_rate)
    scores = scores_s(city.replace(decision_interval_s=30, patience_s=300, **sizes), episodes=10)
    return [city.name, *scores.mean(axis=1).round(1), f"{over_best(scores):.3f}"]


def plugs(folder):
    scores = scores_s(folder, demand_scale=1.15)
    daily = scores[0] / scores[1:].min(axis=0)
    row = [*scores.mean(axis=1).round(1), f"{over_best(scores):.3f}", f"{daily.max():.3f}"]
    show([*POLICIES, "ratio", "the worst day's"], row)


def queue_s(network, origins):
    """Time the decision at which all requests wait, and as many vehicles are free."""
    everywhere = np.ones(network.n_nodes)
    stations = np.linspace(0, network.n_nodes - 1, 50).astype(int)
    replay = Replay(("2024-01-01",), [0] * QUEUE, [1.0] * QUEUE, origins, origins[::-1])
    env = DispatchEnv(Scenario(network, stations, Demand(1.0, everywhere, everywhere), QUEUE, 100, replay=replay))
    policy = mmdp_policies.make("cover", env)
    observation, *_ = env.step(policy.predict(env.reset(seed=0)[0])[0])
    return f"{observation['waiting'].item():,} requests in {cpu_timed(policy.predict, observation)[1]:.2f} s"


def queues():
    draw = np.random.default_rng(0).integers
    grid = RoadNetwork.grid(12, 12, 200)
    street = RoadNetwork.grid(2000, 0, 20)
    times = [queue_s(grid, draw(grid.n_nodes, size=QUEUE)), queue_s(grid, draw(grid.n_nodes // 12, size=QUEUE))]
    show(["all over a grid", "along its edge", "along one street"], [*times, queue_s(street, draw(1000, size=QUEUE))])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--towns", type=int, help="how many generated towns of the test seeds")
    parser.add_argument("--design", action="store_true", help="take the towns from the design seeds instead")
    parser.add_argument("--charge", action="store_true", help="the training towns of the task charge")
    parser.add_argument("--queues", action="store_true", help="the time of one decision for 3,000 requests")
    parser.add_argument("--zones", nargs="+", help="RL4AMOD's scenario files")
    parser.add_argument("--plugs", help="the folder of a city with batteries and replayed days")
    given = parser.parse_args()
    if given.towns:
        towns((DESIGN_SEEDS if given.design else TEST_SEEDS)[: given.towns])
    if given.charge:
        charge()
    if given.queues:
        queues()
    if given.zones:
        show(["score (s)", *POLICIES, "ratio"], *Parallel(-1)(map(delayed(zonal), given.zones)))
    if given.plugs:
        plugs(given.plugs)

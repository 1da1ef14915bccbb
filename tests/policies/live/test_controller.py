"""The controller, on snapshots made by hand and on a simulated fleet."""

import json

import numpy as np
import pytest

import mmdp_policies
from live_fleet import LiveFleet, real_grid
from mmdp_gym import Battery, Demand, InputError
from mmdp_policies import Controller

WORLD = real_grid()
NOW = "2024-01-01T08:15:00+01:00"
LOCATE = LiveFleet(WORLD, 0).places


def at(east_m, north_m=0, **more):
    return LOCATE(np.array([[597_000 + east_m, 6_642_000 + north_m]]))[0] | more


def snapshot(vehicles, requests=(), time=NOW, **more):
    return {
        "time": time,
        "vehicles": list(vehicles),
        "requests": [{"requested_at": time} | r for r in requests],
        **more,
    }


def servers(answer):
    return {order["request"]: order["vehicle"] for order in answer["orders"] if "request" in order}


@pytest.mark.parametrize("name", ["cover", "greedy"])
def test_a_fleet_driven_through_it_scores_as_the_policy_does_directly(name):
    world = real_grid(horizon_s=20_000)
    direct = through = 0
    for seed in range(20):  # one episode's ratio varies by 2%
        policy = mmdp_policies.make(name, world)
        fleet = LiveFleet(world, seed)
        while fleet.is_running:
            fleet.step(policy.predict(fleet.observation)[0])
        direct += fleet.cost
        controller = Controller(world, name)
        fleet = LiveFleet(world, seed)
        while fleet.is_running:
            fleet.follow(controller.decide(fleet.snapshot()))
        through += fleet.cost
    assert through < 1.02 * direct


@pytest.mark.parametrize("policy", ["cover", "pickup", "pavone", "vrp", "ppo-any", "dynamic:solver=sqa", "random"])
def test_the_fleet_may_have_any_size_at_any_call(policy):
    controller = Controller(WORLD, policy)
    for count in (6, 0, 1, 5, 9):
        vehicles = [at(50 * k, id=f"v{k}") for k in range(count)]
        answer = controller.decide(snapshot(vehicles, [at(130, 130, id="a"), at(260, 130, id=7)]))
        assert [order["vehicle"] for order in answer["orders"]] == [vehicle["id"] for vehicle in vehicles]
        assert sorted([*servers(answer), *answer["waiting"]], key=str) == [7, "a"]
        assert policy == "random" or len(servers(answer)) == min(count, 2)
        assert json.loads(json.dumps(answer)) == answer


def test_an_eta_counts_from_between_nodes_and_after_the_dropoff():
    vehicle = at(10, id="v", dropoff=at(130))
    (order,) = Controller(WORLD).decide(snapshot([vehicle], [at(130, 260, id="r")]))["orders"]
    assert order == {"vehicle": "v", "request": "r", "eta_s": pytest.approx(380 / 4, abs=0.1), **at(130, 260)}


@pytest.mark.parametrize("policy", ["cover", "greedy", "pickup", "pavone"])
def test_given_times_replace_ours(policy):
    fleet = [at(0, id="near"), at(390, id="far")], [at(130, id="r")]
    assert servers(Controller(WORLD, policy).decide(snapshot(*fleet))) == {"r": "near"}
    times = [{"vehicle": "near", "request": "r", "seconds": 900}, {"vehicle": "far", "request": "r", "seconds": 95}]
    assert Controller(WORLD, policy).decide(snapshot(*fleet, travel_times=times))["orders"][1]["eta_s"] == 95


def test_a_navigation_function_is_asked_little_and_may_fail():
    asked = []

    def navigation(pairs):
        asked.extend(pairs)
        return [20 if pair["vehicle"] == 2 else 500 for pair in pairs]

    given = snapshot([at(45 * k, id=k) for k in range(12)], [at(0, id="r")])
    assert servers(Controller(WORLD, navigation=navigation).decide(given)) == {"r": 2}
    assert [pair["vehicle"] for pair in asked] == [0, 1, 2, 3]
    for broken in (lambda pairs: 1 / 0, lambda pairs: [1]):
        answer = Controller(WORLD, "greedy", navigation=broken).decide(given)
        assert (servers(answer), "navigation function failed" in answer["warnings"][0]) == ({"r": 0}, True)


@pytest.mark.parametrize(("firm", "server"), [(True, "far"), (False, "near")])
def test_only_a_firm_order_stands_against_a_real_gain(firm, server):
    vehicles = [at(520, 520, id="far", order={"request": "r", "firm": firm}), at(0, id="near")]
    assert servers(Controller(WORLD).decide(snapshot(vehicles, [at(0, 130, id="r")]))) == {"r": server}


@pytest.mark.parametrize("policy", ["cover", "greedy", "pickup"])
def test_noise_does_not_make_orders_flap(policy):
    controller = Controller(real_grid(n_vehicles=2), policy)
    generator = np.random.default_rng(0)
    orders = [None, None]
    chosen = []
    for _ in range(40):
        vehicles = [
            at(*(260 * np.array([2 * k, 1]) + generator.normal(0, 8, 2)), id=k, order=orders[k]) for k in (0, 1)
        ]
        answer = controller.decide(snapshot(vehicles, [at(260, 260, id="r")]))
        orders = [{kind: order[kind] for kind in ("request", "station") if kind in order} for order in answer["orders"]]
        chosen.append(servers(answer)["r"])
    assert len(set(chosen)) == 1


def test_one_bad_item_does_not_stop_the_fleet():
    vehicles = [
        at(0, id="good"),
        {"id": "lost", "lat": 0, "lon": 0},
        at(0, id="leaving", dropoff={"lat": 999, "lon": 3}),
    ]
    answer = Controller(WORLD).decide(snapshot(vehicles, [at(9000, id="abroad"), at(130, id="r")]))
    assert (servers(answer), len(answer["orders"]), answer["waiting"]) == ({"r": "good"}, 1, [])
    assert all(f"'{name}'" in " ".join(answer["warnings"]) for name in ("lost", "leaving", "abroad"))


def test_a_flat_battery_gets_no_customer():
    vehicles = [at(0, id="flat", charge=0.02), at(520, id="full", charge=1)]
    assert servers(
        Controller(real_grid(battery=Battery(charge_kw=0.05))).decide(snapshot(vehicles, [at(0, id="r")]))
    ) == {"r": "full"}


@pytest.mark.parametrize(
    ("given", "path"),
    [
        (snapshot([at(0, id="v"), at(9, id="v")]), r"vehicles\[1\]\.id"),
        (snapshot([at(0, id="v", speed=3)]), r"vehicles\[0\]\.speed: unknown key"),
        (snapshot([], [{"id": "r", "lat": 59.9}]), r"requests\[0\]\.lon: this field is missing"),
        (snapshot([at(0, id="v", charge=60)]), r"vehicles\[0\]\.charge"),
        (snapshot([at(0, id="v", order={})]), r"vehicles\[0\]\.order"),
        (snapshot([], time="2024-01-01T08:15:00"), "time: give its offset"),
    ],
)
def test_a_bad_snapshot_is_refused_with_the_fields_path(given, path):
    with pytest.raises(InputError, match=path):
        Controller(WORLD).decide(given)


@pytest.mark.parametrize(
    ("zone", "time", "weekday", "hour"),
    [
        ("UTC", "2024-03-31T00:30:00+01:00", 5, 23.5),
        ("Europe/Oslo", "2024-03-31T00:30:00Z", 6, 1.5),
        ("Europe/Oslo", "2024-03-31T01:30:00Z", 6, 3.5),
    ],
)
def test_times_are_put_on_the_historys_clock(zone, time, weekday, hour):
    class Spy:
        def __init__(self, scenario):
            self.n = scenario.n_vehicles

        def predict(self, observation):
            shown.append((observation["weekday"][0], observation["time_s"][0] / 3600))
            return [0] * self.n

    shown = []
    world = real_grid(demand=Demand(np.full(48, 0.01), np.ones(145), np.ones(145)), timezone=zone)
    assert Controller(world, Spy).decide(snapshot([at(0, id="v")], time=time))["warnings"] == []
    assert shown == [(weekday, hour)]
    assert "clock" in Controller(world.replace(timezone=None)).decide(snapshot([]))["warnings"][0]

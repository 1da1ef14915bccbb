"""What an operator needs of the controller: safe orders, the stations' state, quotes, bookings and reasons."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from pyproj import Transformer

from mmdp_gym import Battery, Demand, InputError, Outage, RoadNetwork, Scenario
from mmdp_policies import Controller

EIGHT = datetime.fromisoformat("2026-03-02T08:00:00+01:00")
DEGREES = Transformer.from_crs("EPSG:32632", "EPSG:4326", always_xy=True).transform
POLICIES = ["cover", "greedy", "pavone", "random"]


def town(blocks=8, block_m=200, **changes):
    """Vehicles drive 5 m/s. By default A is at (0, 0), B (1600, 0), C (800, 800), D (0, 1600) and E (1600, 1600)."""
    grid = RoadNetwork.grid(blocks, blocks, block_m, speed_m_s=5)
    positions = grid.positions + np.array([597_000, 6_642_000])
    network = RoadNetwork(positions, grid.tails, grid.heads, grid.lengths_m, grid.times_s, "EPSG:32632")
    n = network.n_nodes
    stations = [0, blocks, n // 2, n - 1 - blocks, n - 1]
    world = Scenario(network, stations, Demand(1 / 120, np.ones(n), np.ones(n)), 6, 86_400)
    return world.replace(station_names=tuple("ABCDE"), timezone="Europe/Oslo", **changes)


def at(x, y, **more):
    lon, lat = DEGREES(597_000 + x, 6_642_000 + y)
    return {"lat": lat, "lon": lon} | more


def after(seconds):
    return (EIGHT + timedelta(seconds=seconds)).isoformat()


def snapshot(vehicles, requests=(), now_s=0, **more):
    requests = [{"requested_at": after(0)} | request for request in requests]
    return {"time": after(now_s), "vehicles": vehicles, "requests": requests, **more}


def targets(answer):
    return {order["vehicle"]: order.get("request", order.get("station")) for order in answer["orders"]}


def decided(world, *parts, policy="cover", **more):
    return Controller(world, policy).decide(snapshot(*parts, **more))


def test_a_flat_vehicle_does_not_get_its_customer_back():
    vehicles = [at(0, 200, id="flat", charge=0.0, order={"request": "r"}), at(200, 0, id="full", charge=1.0)]
    answer = decided(town(battery=Battery()), vehicles, [at(400, 400, id="r")])
    assert targets(answer) == {"flat": "A", "full": "r"}
    assert answer["warnings"] == ["Vehicle 'flat' has no safe order: it has too little charge to reach any station."]


@pytest.mark.parametrize("policy", POLICIES)
def test_a_low_vehicle_goes_to_a_plug_that_works_and_that_it_can_reach(policy):
    low = [at(1000, 1200, id="v", charge=0.1)]
    assert targets(decided(town(battery=Battery(), station_plugs=[0, 0, 0, 0, 2]), low, policy=policy)) == {"v": "E"}
    world = town(battery=Battery())
    broken = [{"id": name, "plugs": 0} for name in "ABCD"]
    assert targets(decided(world, low, policy=policy, stations=broken)) == {"v": "E"}
    assert (
        "no free place at a station with plugs"
        in decided(world, low, policy=policy, stations=[*broken, {"id": "E", "plugs": 0}])["warnings"][0]
    )
    assert targets(decided(world, [at(0, 200, id="v", charge=0.05, order={"station": "E"})], policy=policy)) == {
        "v": "A"
    }


def test_an_unsafe_firm_order_stands_and_is_named():
    vehicle = at(0, 200, id="v", charge=0.05, order={"station": "E", "firm": True})
    answer = decided(town(battery=Battery()), [vehicle])
    assert (targets(answer), "beyond its range" in answer["warnings"][0]) == ({"v": "E"}, True)


@pytest.mark.parametrize("policy", [*POLICIES, "pickup", "vrp"])
def test_closures_and_free_places_bind_every_policy(policy):
    vehicles = [at(800, 800, id=0, order={"station": "C"}), *(at(200 * k, 600, id=k) for k in range(1, 6))]
    states = [{"id": "A", "open": False}, {"id": "B", "free_places": 0}, {"id": "C", "free_places": 1}]
    answer = decided(town(), vehicles, policy=policy, stations=[*states, {"id": "D", "free_places": 2}])
    counts = [list(targets(answer).values()).count(name) for name in "ABCD"]
    assert (np.array(counts) <= [0, 0, 2, 2]).all()
    assert answer["warnings"] == []


def test_with_every_station_closed_it_warns_and_an_unknown_station_is_named():
    answer = decided(town(), [at(0, 0, id="v")], stations=[{"id": name, "open": False} for name in "ABCDEF"])
    assert ("no station 'F'" in answer["warnings"][0], "no open station" in answer["warnings"][1]) == (True, True)


def test_a_scenarios_closure_is_honoured_in_its_hours_and_other_surprises_are_named():
    controller = Controller(town(outages=[Outage(7 * 3600, 9 * 3600, stations=["C"])]), "greedy")
    answers = [controller.decide(snapshot([at(600, 600, id="v")], now_s=now_s)) for now_s in (0, 3600)]
    assert [(targets(answer)["v"], answer["warnings"]) for answer in answers] == [("A", []), ("C", [])]
    (warning,) = decided(town(outages=[Outage(0, 60, vehicles=1)], speed_scale=0.5), [])["warnings"]
    assert "speed_scale, the vehicles of outages[0]" in warning


def test_a_customer_who_outstays_the_patience_is_served():
    controller = Controller(town(patience_s=180))
    fleet = [at(800, 800, id="v", order={"station": "C"})], [at(1400, 1200, id="r")]
    assert controller.decide(snapshot(*fleet, now_s=30))["reasons"] == {"r": "beyond_patience"}
    assert targets(controller.decide(snapshot(*fleet, now_s=180))) == {"v": "r"}


@pytest.mark.parametrize(("x", "eta_s"), [(0, 140), (500, 40), (700, 0), (1000, 60), (3000, 460)])
@pytest.mark.parametrize("firm", [False, True])
def test_an_eta_counts_the_way_to_a_customer_between_two_nodes(x, eta_s, firm):
    vehicle = at(x, 0, id="v", order={"request": "r", "firm": firm})
    (order,) = decided(town(4, 1500), [vehicle], [at(700, 0, id="r")])["orders"]
    assert order["eta_s"] == pytest.approx(eta_s, abs=0.2)


def test_the_vehicle_beside_such_a_customer_is_sent():
    answer = decided(town(4, 1500), [at(0, 0, id="far"), at(700, 0, id="beside")], [at(700, 0, id="r")])
    assert targets(answer)["beside"] == "r"


@pytest.mark.parametrize("policy", ["cover", "greedy", "pickup"])
def test_a_known_dropoff_lets_a_low_vehicle_take_a_short_ride(policy):
    world = town(battery=Battery())
    vehicles = [at(0, 0, id="v", charge=0.2)]  # 4 km, of which the longest job takes 6.4
    assert decided(world, vehicles, [at(0, 0, id="r")], policy=policy)["reasons"] == {"r": "no_range"}
    places = at(0, 0), at(0, 0, dropoff=at(400, 400))
    assert [Controller(world).quote(snapshot(vehicles), place)["eta_s"] for place in places] == [None, 0]
    assert targets(decided(world, vehicles, [at(0, 0, id="r", dropoff=at(400, 400))], policy=policy)) == {"v": "r"}


def test_a_null_leaves_out_only_its_own_item():
    nowhere = {"lat": None, "lon": None}
    vehicles = [at(0, 0, id="v"), nowhere | {"id": "dark"}, at(0, 0, id="riding", dropoff=nowhere)]
    times = [{"vehicle": "v", "request": "r", "seconds": None}]
    answer = decided(town(), vehicles, [at(200, 0, id="r"), nowhere | {"id": "lost"}], travel_times=times)
    assert [(order["request"], order["eta_s"]) for order in answer["orders"]] == [("r", 40)]
    assert all(name in " ".join(answer["warnings"]) for name in ("'dark'", "'riding'", "'lost'", "('v', 'r')"))


def test_a_firm_order_off_the_map_is_not_called_left_out():
    answer = decided(town(), [at(-900, 0, id="v", order={"request": "r", "firm": True})], [at(400, 0, id="r")])
    assert answer["warnings"] == ["Vehicle 'v' is off the map, but its firm order stands."]


def test_a_booking_takes_its_vehicle_only_when_it_must():
    booking = at(1600, 0, id="b", pickup_at=after(3600))
    vehicle = at(0, 0, id="v", order={"station": "A"})  # 320 s away
    rider = at(0, 200, id="r")

    def answer(now_s, vehicles, *more):
        return decided(town(), vehicles, [booking, *more], now_s=now_s, policy="greedy")

    assert answer(3000, [vehicle])["reasons"] == {"b": "booked"}
    assert targets(answer(3240, [vehicle])) == {"v": "b"}
    assert targets(answer(0, [vehicle], rider)) == {"v": "r"}
    assert targets(answer(3000, [vehicle, at(1600, 1600, id="w")], rider)) == {"v": "r", "w": "E"}
    alone = answer(3200, [vehicle], rider)
    assert (targets(alone), alone["reasons"]) == ({"v": "b"}, {"r": "no_vehicle"})


def test_a_quote_allows_for_those_who_wait_and_changes_nothing():
    fleet = [at(0, 0, id="near"), at(1000, 0, id="far")]
    quoting, plain = Controller(town()), Controller(town())
    assert quoting.quote(snapshot(fleet), at(200, 0)) == {"eta_s": 40}
    assert quoting.quote(snapshot(fleet, [at(0, 0, id="quote")]), at(200, 0)) == {"eta_s": 160}
    assert quoting.quote(snapshot([]), at(200, 0)) == {"eta_s": None, "reason": "no_vehicle"}
    assert quoting.quote(snapshot(fleet), at(9000, 0)) == {"eta_s": None, "reason": "off_map"}
    for now_s in range(0, 1800, 30):
        given = snapshot(fleet, now_s=now_s)
        quoting.quote(given, at(1600, 1600))
        assert quoting.decide(given) == plain.decide(given)
    with pytest.raises(InputError, match=r"place\.lon: this field is missing"):
        quoting.quote(snapshot(fleet), {"lat": 59.9})


def drawn_snapshot(generator, now_s):
    """Anything may come together: low charge, firm orders, bookings, old requests, closures and full stations."""

    def place(**more):
        return at(*generator.uniform(-50, 1650, 2), **more)

    def sometimes(**fields):
        return {name: value for name, value in fields.items() if generator.random() < 0.3}

    def time(low_s, high_s):
        return after(now_s + generator.uniform(low_s, high_s))

    requests = [
        place(id=f"r{k}", requested_at=time(-400, 0), **sometimes(pickup_at=time(-100, 1500), dropoff=place()))
        for k in range(generator.integers(9))
    ]
    vehicles = []
    for i in range(generator.integers(9)):
        order = [{"request": f"r{i}"}, {"station": str(generator.choice([*"ABCDE"]))}][generator.integers(2)]
        more = sometimes(order=order | sometimes(firm=True), dropoff=place())
        vehicles.append(place(id=i, charge=generator.random() ** 2, **more))
    stations = [
        {"id": name, **sometimes(open=False, free_places=int(generator.integers(2)), plugs=0)} for name in "ABCDE"
    ]
    return snapshot(vehicles, requests, now_s, stations=stations)


@pytest.mark.parametrize("policy", ["cover", "greedy", "pavone", "pickup"])
def test_in_any_state_nothing_is_lost_and_an_order_for_a_closed_station_is_named(policy):
    controller = Controller(
        town(battery=Battery(), station_plugs=[1, 0, 2, 0, 1], station_capacity=2, patience_s=300), policy
    )
    generator = np.random.default_rng(0)
    for now_s in range(0, 4500, 30):
        given = drawn_snapshot(generator, now_s)
        answer = controller.decide(given)
        ordered = [order["request"] for order in answer["orders"] if "request" in order]
        assert sorted(ordered + answer["waiting"]) == [request["id"] for request in given["requests"]]
        assert (list(targets(answer)), list(answer["reasons"])) == (
            list(range(len(given["vehicles"]))),
            answer["waiting"],
        )
        closed = [station["id"] for station in given["stations"] if "open" in station]
        for vehicle, target in targets(answer).items():
            assert target not in closed or f"ehicle {vehicle} " in " ".join(answer["warnings"])
        assert (controller.quote(given, at(700, 300))["eta_s"] or 0) >= 0

"""The live map's page in a real browser."""

import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from browser import chromium
from map_cases import LONG_ID, MARKUP, decision, town
from map_server import serving
from mmdp_lab.serving import live_map as module
from mmdp_lab.serving.live_map import LiveMap
from mmdp_policies.live.locating import Locator

pytestmark = pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("chromedriver")),
    reason="chromium and chromedriver are not both on PATH. Debian has them as chromium and chromium-driver.",
)
WORLD = town()
SNAPSHOT, ANSWER = decision(WORLD)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def live_map():
    live_map = LiveMap(WORLD)
    live_map.record(SNAPSHOT, ANSWER)
    return live_map


@pytest.fixture
def page(browser, live_map):
    browser.open("about:blank")
    browser.call("/se/log", {"type": "browser"})  # Reading the log empties it.
    with serving(live_map) as url:
        browser.open(url)
        browser.wait_for("count-vehicles", "5")
        yield browser


def pixel(page, place):
    return np.array(page.value(f"pixel([{place['lon']}, {place['lat']}])"))


def colour_at(page, place):
    x, y = pixel(page, place)
    return bytes(page.value(f"[...element('fleet').getContext('2d').getImageData({x}, {y}, 1, 1).data]")[:3]).hex()


def test_the_panel_counts_what_the_decision_holds(page):
    counts = dict.fromkeys(["parked", "carrying", "to_customer", "to_station", "no_order", "low", "closed"], "1")
    counts |= dict.fromkeys(["assigned", "unassigned", "booked", "left_out", "warnings"], "1")
    counts |= {"open": "12", "charge": "50%", "longest": "3 min"}
    assert {key: page.text(f"count-{key}") for key in counts} == counts
    assert page.text("reasons").splitlines() == ["The booking is not due yet", "1", "No vehicle is free", "1"]
    assert page.text("notice") == ""


def test_the_map_has_the_legends_colours(page):
    assert [colour_at(page, place) for place in SNAPSHOT["vehicles"][:4]] == ["7b8794", "e69f00", "009e73", "0072b2"]
    assert [colour_at(page, place) for place in SNAPSHOT["requests"][:3]] == ["cc79a7", "c81e1e", "56b4e9"]
    lon, lat = Locator(WORLD).degrees[WORLD.stations[7]]
    assert colour_at(page, {"lon": lon, "lat": lat}) == "c81e1e"


def test_ids_stay_text_and_nothing_else_is_loaded(page):
    page.mouse(pixel(page, SNAPSHOT["vehicles"][0]))
    assert f"Vehicle {MARKUP}: parked at station {MARKUP}, charge 10%" in page.text("tip")
    page.mouse(pixel(page, SNAPSHOT["vehicles"][1]))
    assert f"Vehicle {LONG_ID}: to request 1 in 90 s, charge 90%" in page.text("tip")
    assert (page.text("name"), page.text("warnings")) == ("<b>Town</b>", ANSWER["warnings"][0])
    assert page.value("document.images.length") == 0
    origin = page.value("location.origin")
    loaded = page.value("performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert set(loaded) == {f"{origin}/streets", f"{origin}/state"}
    assert page.call("/se/log", {"type": "browser"}) == []


def test_the_map_pans_and_zooms(page):
    first, second = SNAPSHOT["vehicles"][:2]
    start = pixel(page, first)
    span = pixel(page, second) - start
    page.mouse((400, 400), "Down", (450, 430), "Up")
    np.testing.assert_allclose(pixel(page, first) - start, (50, 30), atol=0.01)
    page.click("zoom-in")
    np.testing.assert_allclose(pixel(page, second) - pixel(page, first), 2 * span, atol=0.01)
    page.click("fit")
    np.testing.assert_allclose(pixel(page, first), start, atol=0.01)
    x, y = start.round().astype(int).tolist()
    scroll = {"type": "scroll", "x": x, "y": y, "deltaX": 0, "deltaY": -300}
    page.call("/actions", {"actions": [{"type": "wheel", "id": "wheel", "actions": [scroll]}]})
    page.next_frame()
    np.testing.assert_allclose([pixel(page, first), pixel(page, second)], [start, start + 2 * span], atol=1)


def test_old_data_is_marked(page, monkeypatch):
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 300))
    page.wait_for("notice", "out of date: no decision for 5 min")


def test_the_page_says_when_there_is_no_snapshot_or_no_server(browser):
    with serving(LiveMap(WORLD)) as url:
        browser.open(url)
        browser.wait_for("notice", "No snapshot has arrived yet.")
    browser.wait_for("notice", "The server does not answer")


def test_the_page_asks_for_the_token(browser, live_map):
    with serving(live_map, token="secret") as url:
        browser.open(url)
        browser.wait_for("login", "This server needs its token.")
        browser.type("token", "wrong")
        browser.click("submit")
        browser.wait_for("login", "The server refused that token.")
        assert browser.text("count-vehicles") == ""
        browser.type("token", "secret")
        browser.click("submit")
        browser.wait_for("count-vehicles", "5")
        assert "secret" not in browser.value("location.href")


def test_5000_vehicles_are_drawn_within_a_second(page, live_map):
    degrees = Locator(WORLD).degrees
    points = np.random.default_rng(0).uniform(degrees.min(axis=0), degrees.max(axis=0), (5000, 2)).tolist()
    vehicles = [{"id": k, "lon": lon, "lat": lat, "charge": k / 5000} for k, (lon, lat) in enumerate(points)]
    orders = [ANSWER["orders"][3] | {"vehicle": k} for k in range(5000)]
    live_map.record(SNAPSHOT | {"vehicles": vehicles}, ANSWER | {"orders": orders})
    page.wait_for("count-vehicles", "5,000")
    assert page.text("count-low") == "1,000"
    draw = "drawFleet(); element('fleet').getContext('2d').getImageData(0, 0, 1, 1);"  # Reading forces the painting.
    timed = f"(() => {{ const start = performance.now(); {draw} return performance.now() - start; }})()"
    assert min(page.value(timed) for _ in range(3)) < 1000


def test_one_command_shows_a_running_fleet(browser):
    command = [sys.executable, "-c", "from mmdp_lab.cli import main; main()"]
    command += ["serve", "--scenario", "paper", "--policy", "greedy", "--simulate", "--port", "0"]
    environment = os.environ | {"MMDP_TOKEN": "secret"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as server:
        try:
            url = next(line.split()[2] for line in server.stderr if line.startswith("Ready on"))
            browser.open(url)
            browser.wait_for("login", "This server needs its token.")
            browser.type("token", "secret")
            browser.click("submit")
            browser.wait_for("count-vehicles", "6")
            browser.wait_for("count-carrying", "1")
            assert (browser.text("count-warnings"), browser.text("notice")) == ("0", "")
        finally:
            server.terminate()

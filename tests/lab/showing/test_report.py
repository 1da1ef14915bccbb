"""The HTML report."""

import csv
import json
import shlex
from html.parser import HTMLParser
from pathlib import Path

import pytest

import mmdp_lab
from mmdp_gym import load_scenario


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags = set()
        self.links = []
        self.texts = []
        self.feed(Path(file).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def test_names_stay_text_in_the_page_and_the_spreadsheet():
    name = "=1+1<script>$\\x$[/b]{{7*7}}"
    world = load_scenario(name=name, station_names=[name] * 13, horizon_s=500)
    found = mmdp_lab.compare({name: "greedy"}, world, episodes=2)
    found.save_report("out.html"), found.save_csv("out.csv")
    page = Page("out.html")
    assert "script" not in page.tags
    assert page.texts.count(name) == 13 + 3 + 4 + 1 + 1  # stations, tables, legends, a map, settings
    assert [link[:10] for link in page.links] == ["data:image"] * 5
    assert list(csv.reader(Path("out.csv").read_text().splitlines()))[1][0] == "'" + name
    assert name in str(found)


def test_the_reports_command_repeats_the_run(mmdp):
    first = mmdp(
        "compare",
        "--policy",
        "static:b1=1",
        "--vehicles",
        4,
        "--seed",
        9,
        "--horizon",
        600,
        "--json",
        "--report",
        "out.html",
    )[1]
    command = next(text for text in Page("out.html").texts if text.startswith("mmdp compare"))
    again = mmdp(*shlex.split(command)[1:], "--json")[1]
    assert json.loads(again)["results"][0]["episodes"] == json.loads(first)["results"][0]["episodes"]


@pytest.mark.filterwarnings("error")
def test_labels_in_any_script_are_left_to_the_browser():
    labels = {"貪欲": "greedy", "توزيع 🚲": "pickup"}
    mmdp_lab.compare(labels, episodes=2, horizon_s=500).save_report("out.html")
    assert labels.keys() <= set(Page("out.html").texts)

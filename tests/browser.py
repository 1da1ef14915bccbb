"""Headless Chromium, driven through the few calls of the W3C WebDriver protocol that the tests need."""

import json
import os
import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from urllib.request import ProxyHandler, Request, build_opener

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--no-proxy-server", "--window-size=1400,1000"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # The browser can look up no other machine.
]


class Browser:
    def __init__(self, url):
        self._url = url

    def call(self, path, body=None, method=None):
        data = None if body is None else json.dumps(body).encode()
        request = Request(self._url + path, data, {"Content-Type": "application/json"}, method=method)
        with build_opener(ProxyHandler({})).open(request, timeout=60) as response:
            return json.load(response)["value"]

    def open(self, url):
        self.call("/url", {"url": url})

    def value(self, expression):
        return self.call("/execute/sync", {"script": f"return {expression}", "args": []})

    def _element(self, name):
        (reference,) = self.call("/element", {"using": "css selector", "value": f"#{name}"}).values()
        return f"/element/{reference}"

    def text(self, name):
        """Return the visible text of the element with this id."""
        return self.call(f"{self._element(name)}/text")

    def wait_for(self, name, text):
        deadline = time.monotonic() + 30
        while text not in (found := self.text(name)):
            assert time.monotonic() < deadline, f"#{name} shows {found!r}, and not {text!r}"
            time.sleep(0.05)
        self.next_frame()

    def next_frame(self):
        self.value("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def click(self, name):
        self.call(f"{self._element(name)}/click", {})
        self.next_frame()

    def type(self, name, text):
        self.call(f"{self._element(name)}/value", {"text": text})

    def mouse(self, *steps):
        """Move to each step that is a pixel, and press or release the button at "Down" and "Up"."""
        actions = [
            {"type": f"pointer{step}", "button": 0}
            if isinstance(step, str)
            else {"type": "pointerMove", "x": round(step[0]), "y": round(step[1])}
            for step in steps
        ]
        self.call("/actions", {"actions": [{"type": "pointer", "id": "mouse", "actions": actions}]})
        self.next_frame()


@contextmanager
def chromium():
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox does not start as root.
    options = {"binary": shutil.which("chromium"), "args": FLAGS + (["--no-sandbox"] if is_root else [])}
    wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}}
    with subprocess.Popen(["chromedriver", "--port=0"], stdout=subprocess.PIPE, text=True) as driver:
        try:
            port = next(found[1] for line in driver.stdout if (found := re.search(r"successfully on port (\d+)", line)))
            url = f"http://127.0.0.1:{port}/session"
            session = Browser(url).call("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]
            browser = Browser(f"{url}/{session}")
            try:
                yield browser
            finally:
                browser.call("", method="DELETE")
        finally:
            driver.terminate()

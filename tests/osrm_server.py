"""The real osrm-routed, which ``make test-ecosystem`` installs, on 127.0.0.1."""

import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

OSRM = Path(__file__).parents[1] / ".venv/osrm/osrm"


def write_map(file, places, ways):
    nodes = ['<node id="{}" lat="{lat:.7f}" lon="{lon:.7f}"/>'.format(k, **place) for k, place in places.items()]
    tags = '<tag k="highway" v="primary"/><tag k="oneway" v="yes"/>'
    ways = [f'<way id="{k}"><nd ref="{a}"/><nd ref="{b}"/>{tags}</way>' for k, (a, b) in enumerate(ways, 1)]
    file.write_text(f'<?xml version="1.0"?><osm version="0.6">{"".join(nodes + ways)}</osm>')


def wait_until_listening(server, port):
    deadline_s = time.monotonic() + 60
    while server.poll() is None and time.monotonic() < deadline_s:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    raise RuntimeError("osrm-routed did not start.")


@contextmanager
def osrm_routed(folder, places, ways):
    """Yield the URL of a server for one-way streets. ``places`` are by number, from 1, and ``ways`` are their pairs.

    The profile "testbot" drives at 36 km/h on these streets, and turns take no time.
    """
    assert OSRM.is_dir(), "Run make test-ecosystem, which installs OSRM."
    write_map(Path(folder, "town.osm"), places, ways)
    profile = OSRM / "share/profiles/testbot.lua"
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL}
    for program, *arguments in [("osrm-extract", "--profile", profile, "town.osm"), ("osrm-contract", "town.osrm")]:
        subprocess.run([OSRM / "bin" / program, "--threads", "1", *arguments], check=True, timeout=120, **quiet)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [OSRM / "bin/osrm-routed", "--ip", "127.0.0.1", "--port", str(port), "--threads", "1", "town.osrm"]
    with subprocess.Popen(command, **quiet) as server:
        try:
            wait_until_listening(server, port)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()

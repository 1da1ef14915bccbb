"""Write a scenario's streets, fleet and one day's requests as SUMO's files. Nodes lend their numbers to junctions."""

import subprocess
from pathlib import Path

import numpy as np
import sumo
import sumolib
from pyproj import Transformer

IDLE_PLACES = 20  # of a taxi stand
# With parking.ignoreDest and a rerouter on every edge, an idle taxi takes the nearest stand, not the first one.
TAXI = """<vType id="taxi" vClass="taxi" length="2.5" personCapacity="1">
    <param key="has.taxi.device" value="true"/>
    <param key="device.taxi.dropOffDuration" value="0"/>
    <param key="device.taxi.stands-rerouter" value="stands"/>
    <param key="parking.ignoreDest" value="1"/>
</vType>"""


def write(file, root, lines):
    file.write_text("\n".join([f"<{root}>", *lines, f"</{root}>"]))


def write_network(world, folder, sidewalks=False):
    """With guessed traffic lights, and a taxi stand at each station."""
    network = world.network
    degrees = zip(
        *Transformer.from_crs(network.crs, "EPSG:4326", always_xy=True).transform(*network.positions.T), strict=True
    )
    write(
        folder / "city.nod.xml",
        "nodes",
        [f'<node id="{k}" x="{x:.7f}" y="{y:.7f}"/>' for k, (x, y) in enumerate(degrees)],
    )
    streets = zip(network.tails, network.heads, network.lengths_m / network.times_s, strict=True)
    edges = [f'<edge id="e{k}" from="{a}" to="{b}" speed="{speed:.2f}"/>' for k, (a, b, speed) in enumerate(streets)]
    write(folder / "city.edg.xml", "edges", edges)
    options = "-n city.nod.xml -e city.edg.xml -o city.net.xml --proj.utm --tls.guess --tls.guess.threshold 30 -W"
    options += " --default.sidewalk-width 2 --sidewalks.guess --sidewalks.guess.min-speed 0" * sidewalks
    subprocess.run(
        [Path(sumo.SUMO_HOME, "bin/netconvert"), *options.split()], cwd=folder, check=True, capture_output=True
    )
    kerbs = kerbs_of(world, folder)
    stands = [
        f'<parkingArea id="s{j}" lane="{kerbs[node][0]}_{int(sidewalks)}" startPos="0" endPos="{kerbs[node][1]}" '
        f'roadsideCapacity="{IDLE_PLACES}" friendlyPos="true"/>'
        for j, node in enumerate(world.stations)
    ]
    choices = "".join(f'<parkingAreaReroute id="s{j}" visible="true"/>' for j in range(world.n_stations))
    everywhere = " ".join(edge.getID() for edge in sumolib.net.readNet(str(folder / "city.net.xml")).getEdges())
    interval = f'<interval begin="0" end="999999">{choices}</interval>'
    rerouter = f'<rerouter id="stands" edges="{everywhere}">{interval}</rerouter>'
    write(folder / "stands.add.xml", "additional", [*stands, rerouter])


def kerbs_of(world, folder):
    """For each node: its longest street that leads away, and a place on it near the node."""
    net = sumolib.net.readNet(str(folder / "city.net.xml"))
    edges = [
        max(net.getNode(str(k)).getOutgoing(), key=lambda edge: edge.getLength()) for k in range(world.network.n_nodes)
    ]
    return [(edge.getID(), round(min(15, edge.getLength()), 1)) for edge in edges]


def write_day(world, folder, name, trips, end_s, other_trips=0):
    """``trips`` holds times, origins and destinations, and ``end_s`` may be None. Returns the configuration's file."""
    generator = np.random.default_rng(0)
    kerbs = kerbs_of(world, Path(folder))
    lines = [(0, TAXI)]
    for i, node in enumerate(generator.choice(world.stations, world.n_vehicles)):
        lines.append(
            (0, f'<vehicle id="taxi{i}" type="taxi" depart="0" line="taxi"><route edges="{kerbs[node][0]}"/></vehicle>')
        )
    for k, (time_s, origin, destination) in enumerate(trips):
        start, start_m = kerbs[origin]
        end, end_m = kerbs[destination]
        ride = f'<ride from="{start}" to="{end}" arrivalPos="{end_m}" lines="taxi"/>'
        lines.append((time_s, f'<person id="p{k}" depart="{time_s:.0f}" departPos="{start_m}">{ride}</person>'))
    for k in range(other_trips):  # at the hours of the requests
        time_s = generator.choice([trip[0] for trip in trips]) + generator.uniform(0, 1800)
        start, end = (kerbs[node][0] for node in generator.integers(len(kerbs), size=2))
        lines.append((time_s, f'<trip id="car{k}" depart="{time_s:.0f}" from="{start}" to="{end}"/>'))
    write(folder / f"{name}.rou.xml", "routes", [line for _, line in sorted(lines, key=lambda pair: round(pair[0]))])
    settings = {"net-file": "city.net.xml", "route-files": f"{name}.rou.xml", "additional-files": "stands.add.xml"}
    settings |= {"end": end_s or -1, "no-step-log": "true", "no-warnings": "true", "time-to-teleport": 120}
    write(folder / f"{name}.sumocfg", "configuration", [f'<{key} value="{value}"/>' for key, value in settings.items()])
    return folder / f"{name}.sumocfg"

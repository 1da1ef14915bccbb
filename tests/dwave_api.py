"""A stand-in for D-Wave's solver API on 127.0.0.1, which Ocean's real samplers and cloud client talk to."""

import base64
import hashlib
import json
import threading
import zlib
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import dimod
import numpy as np
from dwave.cloud.testing import mocks
from dwave.cloud.testing.mocks import qpu_pegasus_solver_data, qpu_problem_timing_data

from mmdp_policies.solvers.qpu.devices import close_connections

JOB_S = 0.03
WHEN = "2026-01-01T00:00:00Z"


def chip(name, size, load, graph_id="first", dead=()):
    data = qpu_pegasus_solver_data(size, name=name, graph_id=graph_id, status="ONLINE", avg_load=load)
    own = data["properties"]
    own["qubits"] = [qubit for qubit in own["qubits"] if qubit not in dead]
    own["couplers"] = [pair for pair in own["couplers"] if not set(pair) & set(dead)]
    own["parameters"] |= {"initial_state": "", "reinitialize_state": ""}
    own |= {"chip_id": name, "max_anneal_schedule_points": 12, "problem_run_duration_range": [0, 10**6]}
    own["problem_timing_data"] = qpu_problem_timing_data("advantage")
    return data


def packed(values, kind):
    return base64.b64encode(np.asarray(values, kind).tobytes()).decode()


class Api(ThreadingHTTPServer):
    """``refusals`` and the counts of failures are used up one by one. While ``holds``, jobs stay in the queue.

    A lost reply is the status ``lost_as`` after the job was accepted, or with None a connection that just closes.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.chips = [chip("small", 2, 0.1), chip("large", 3, 0.9)]
        online = {"status": "ONLINE", "avg_load": 0}
        self.hybrids = [mocks.hybrid_bqm_solver_data(**online), mocks.hybrid_cqm_solver_data(**online)]
        self.uploads = []
        self.jobs = {}
        self.posts = 0
        self.refusals = []
        self.failed_downloads = 0
        self.failed_look_ups = 0
        self.download_error = 500
        self.lost_replies = 0
        self.lost_as = 504
        self.holds = False
        self.queued = threading.Event()

    def status(self, job):
        state = "CANCELLED" if job["cancelled"] else "PENDING" if self.holds else "COMPLETED"
        return {key: job[key] for key in ("id", "type", "solver", "label")} | {"status": state, "submitted_on": WHEN}

    @property
    def hybrid_s(self):
        return sum(job["params"].get("time_limit", 0) for job in self.jobs.values())

    def accept(self, problem):
        if problem["data"]["format"] == "ref":
            job = {"label": None} | problem | {"id": f"job-{len(self.jobs)}", "cancelled": False}
            self.jobs[job["id"]] = job
            return self.status(job) | {"status": "PENDING"}
        own = next(c for c in self.chips if c["identity"]["name"] == problem["solver"]["name"])
        if own["identity"] != problem["solver"]:
            return {"error_code": 400, "error_msg": "The solver's graph has changed"}
        linear = np.frombuffer(base64.b64decode(problem["data"]["lin"]))
        qubits = np.array(own["properties"]["qubits"])[~np.isnan(linear)]
        job = problem | {"id": f"job-{len(self.jobs)}", "qubits": qubits.tolist(), "cancelled": False}
        self.jobs[job["id"]] = job
        self.queued.set()
        return self.status(job) | {"status": "PENDING"}

    def answer(self, job):
        if job["data"]["format"] == "ref":
            model = (dimod.BQM if job["type"] == "bqm" else dimod.CQM).from_file(self.uploads[int(job["data"]["data"])])
            info = {"charge_time": 1e6 * job["params"]["time_limit"]}
            zeros = dimod.SampleSet.from_samples(dict.fromkeys(model.variables, 0), "BINARY", 0, info=info)
            return {"format": "bq", "data": zeros.to_serializable()}
        bits = np.random.default_rng(0).integers(2, size=len(job["qubits"]))
        return {
            "format": "qp",
            "num_variables": max(job["qubits"]) + 1,
            "active_variables": packed(job["qubits"], "<i4"),
            "solutions": packed(np.packbits(bits), "u1"),
            "energies": packed([0], "<f8"),
            "num_occurrences": packed([job["params"]["num_reads"]], "<i4"),
            "timing": {"qpu_access_time": JOB_S * 1e6},
        }


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, content, code=200):
        body = json.dumps(content).encode()
        self.send_response(code)
        kind = self.headers.get("Accept", "").split(";")[0]
        self.send_header("Content-Type", f"{kind}; version=3.0.0" if "dwave" in kind else "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        if code == 503:
            self.send_header("Retry-After", "0")  # which invites an HTTP client to send the request again
        self.end_headers()
        self.wfile.write(body)

    def refuse(self, code, message):
        self.reply({"error_code": code, "error_msg": message}, code)

    def content(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        return json.loads(zlib.decompress(body) if self.headers.get("Content-Encoding") else body)

    def do_GET(self):
        api = self.server
        url = urlsplit(self.path)
        query = parse_qs(url.query)
        kind, *rest = url.path.strip("/").split("/")
        if kind == "solvers":
            named = [one for one in api.chips if one["identity"]["name"] in rest]
            self.reply(named[0] if named else api.chips + api.hybrids)
        elif kind == "bqm":
            data = api.uploads[int(rest[1])]
            parts = [{"part_number": 1, "checksum": hashlib.md5(data).hexdigest()}] if data else []
            self.reply({"status": "UPLOAD_IN_PROGRESS", "parts": parts})
        elif "label" in query and api.failed_look_ups:
            api.failed_look_ups -= 1
            self.refuse(500, "Try again")
        elif "label" in query:
            self.reply([api.status(job) for job in api.jobs.values() if job["label"] in query["label"]])
        elif "id" in query:
            threading.Event().wait(0.05 * api.holds)
            self.reply([api.status(api.jobs[name]) for name in query["id"][0].split(",")])
        elif api.failed_downloads:
            api.failed_downloads -= 1
            self.refuse(api.download_error, "Try again")
        else:
            status = api.status(job := api.jobs[rest[0]])
            self.reply(status | ({"answer": api.answer(job)} if status["status"] == "COMPLETED" else {}))

    def do_PUT(self):
        self.server.uploads[int(self.path.split("/")[3])] = self.rfile.read(int(self.headers["Content-Length"]))
        self.reply({})

    def do_POST(self):
        api = self.server
        problems = self.content()
        if self.path.startswith("/bqm"):
            api.uploads.append(b"")
            return self.reply({"id": str(len(api.uploads) - 1)})
        api.posts += 1
        if api.refusals:
            code, message = api.refusals.pop()
            return (
                self.reply([{"error_code": 403, "error_msg": message}]) if code == 200 else self.refuse(code, message)
            )
        statuses = list(map(api.accept, problems))
        api.lost_replies -= 1
        if api.lost_replies < 0:
            return self.reply(statuses)
        return self.refuse(api.lost_as, "The gateway failed") if api.lost_as else None

    def do_DELETE(self):
        jobs = [self.server.jobs[name] for name in self.content()]
        for job in jobs:
            job["cancelled"] = True
        self.reply(list(map(self.server.status, jobs)))


@contextmanager
def serving(monkeypatch, tmp_path):
    """Run the stand-in, and point every endpoint of Ocean at it."""
    with Api() as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/"
        for name in ("DWAVE_API_ENDPOINT", "DWAVE_METADATA_API_ENDPOINT", "DWAVE_LEAP_API_ENDPOINT"):
            monkeypatch.setenv(name, address)
        for name in ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"):
            monkeypatch.setenv(name, str(tmp_path))
        monkeypatch.setenv("DWAVE_API_TOKEN", "none")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("mmdp_policies.solvers.qpu.retries.PAUSES_S", (0, 0, 0))
        yield server
        close_connections()
        server.shutdown()

"""A stand-in for D-Wave's solver API on 127.0.0.1, which the real DWaveSampler and cloud client talk to."""

import base64
import json
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
from dwave.cloud.testing.mocks import qpu_pegasus_solver_data, qpu_problem_timing_data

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
    """``refusals`` and ``failed_downloads`` are used up one by one. While ``holds``, jobs stay in the queue."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.chips = [chip("small", 2, 0.1), chip("large", 3, 0.9)]
        self.jobs = {}
        self.posts = 0
        self.refusals = []
        self.failed_downloads = 0
        self.lost_replies = 0
        self.holds = False
        self.queued = threading.Event()

    def status(self, job):
        state = "CANCELLED" if job["cancelled"] else "PENDING" if self.holds else "COMPLETED"
        return {key: job[key] for key in ("id", "type", "solver", "label")} | {"status": state, "submitted_on": WHEN}

    def accept(self, problem):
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
            self.reply(named[0] if named else api.chips)
        elif "label" in query:
            self.reply([api.status(job) for job in api.jobs.values() if job["label"] in query["label"]])
        elif "id" in query:
            threading.Event().wait(0.05 * api.holds)
            self.reply([api.status(api.jobs[name]) for name in query["id"][0].split(",")])
        elif api.failed_downloads:
            api.failed_downloads -= 1
            self.refuse(500, "Try again")
        else:
            status = api.status(job := api.jobs[rest[0]])
            self.reply(status | ({"answer": api.answer(job)} if status["status"] == "COMPLETED" else {}))

    def do_POST(self):
        api = self.server
        problems = self.content()
        api.posts += 1
        if api.refusals:
            code, message = api.refusals.pop()
            return (
                self.reply([{"error_code": 403, "error_msg": message}]) if code == 200 else self.refuse(code, message)
            )
        statuses = list(map(api.accept, problems))
        api.lost_replies -= 1
        return self.refuse(504, "The gateway timed out") if api.lost_replies >= 0 else self.reply(statuses)

    def do_DELETE(self):
        jobs = [self.server.jobs[name] for name in self.content()]
        for job in jobs:
            job["cancelled"] = True
        self.reply(list(map(self.server.status, jobs)))

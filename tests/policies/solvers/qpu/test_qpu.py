"""What the qpu solver submits, seen by D-Wave's mock of a Pegasus chip."""

import re
from typing import ClassVar

import dimod
import gurobipy
import networkx as nx
import numpy as np
import pytest
from dwave.cloud.exceptions import RequestTimeout, SolverAuthenticationError
from dwave.samplers import TreeDecompositionSolver
from dwave.system import DWaveSampler
from dwave.system.testing import MockDWaveSampler

import mmdp_lab
from mmdp_gym import InputError, load_scenario
from mmdp_lab.paper import solver_study
from mmdp_lab.paper.anneal_measures import measure
from mmdp_lab.paper.setup import QUICK, Setup
from mmdp_lab.running.sampled_problems import sample_problems
from mmdp_lab.running.study import Study
from mmdp_policies.qubo import BudgetSpent, DispatchProblem, make_solver, solve
from mmdp_policies.solvers.qpu.devices import close_connections

PROBLEM = DispatchProblem([[10, 40], [30, 20], [5, 9]], [[50], [5], [7]], tau=[0.2, 0.8])


class Recording(MockDWaveSampler):
    def __init__(self, size=3):
        super().__init__(topology_type="pegasus", topology_shape=[size], parameter_warnings=False)
        self.jobs = []
        self.graphs = 0

    def sample(self, bqm, **settings):
        self.jobs.append((bqm, settings))
        samples = super().sample(bqm, **settings)
        samples.info["timing"]["qpu_access_time"] = 20_000
        return samples

    def to_networkx_graph(self):
        self.graphs += 1
        return super().to_networkx_graph()


def test_a_forward_anneal_on_the_chips_own_couplers():
    chip = Recording()
    solver = make_solver("qpu", sampler=chip, reads=7)
    solution = solve(PROBLEM, solver)
    _ = solve(PROBLEM, solver)
    bqm, settings = chip.jobs[0]
    assert settings == {"num_reads": 7, "anneal_schedule": [[0, 0], [20, 1]]}
    assert {tuple(sorted(pair)) for pair in bqm.quadratic} <= {tuple(sorted(pair)) for pair in chip.edgelist}
    assert chip.graphs == 1  # the second problem reused the embedding
    assert (len(solution.read_energies), solution.info["qpu_access_s"]) == (7, 0.02)
    assert 0 <= solution.info["chain_break_fraction"] <= 1
    assert solution.energy == PROBLEM.energy(solution.plan)


def test_a_reverse_anneal_submits_its_schedule_and_the_embedded_start():
    chip = Recording()
    start = [0, 2, 1]
    solver = make_solver("qpu", sampler=chip, reads=2, reinitialize_state=False)
    solve(PROBLEM, solver, start=start)
    _, settings = chip.jobs[0]
    assert settings["anneal_schedule"] == [[0, 1], [5, 0.4], [15, 0.4], [20, 1]]
    assert settings["reinitialize_state"] is False
    state = settings["initial_state"]
    assert chip.jobs[0][0].energy(state) == pytest.approx(PROBLEM.energy(start))


def test_a_paper_sized_problem_fits_a_full_chip():
    chip = Recording(16)
    problem = sample_problems("dynamic", "paper", 1)[0]
    solve(problem, "qpu", sampler=chip, reads=1)
    assert len(problem.variables) < chip.jobs[0][0].num_variables <= 12 * len(problem.variables)


def test_the_chips_limits_are_kept():
    chip = Recording()
    chip.properties["num_reads_range"] = [1, 4]
    assert len(solve(PROBLEM, "qpu", sampler=chip, reads=10).read_energies) == 10
    assert [settings["num_reads"] for _, settings in chip.jobs] == [4, 4, 2]
    with pytest.raises(InputError, match="refuses this schedule"):
        solve(PROBLEM, "qpu", sampler=chip, reads=1, anneal_time_us=1e5)
    with pytest.raises(InputError, match="max_variables"):
        solve(DispatchProblem(np.ones((12, 12)), [], np.ones(12)), "qpu", sampler=chip)
    assert len(chip.jobs) == 3


SMALL = load_scenario(n_vehicles=2, stations=[0, 70], horizon_s=300)


@pytest.fixture
def cloud(monkeypatch):
    """A token, and connections to one mock. Jobs fail as ``cloud.errors`` says, by their number."""

    class Cloud(Recording):
        errors: ClassVar = {}
        jobs: ClassVar = []
        opened: ClassVar = []
        closed: ClassVar = []
        validate_anneal_schedule = DWaveSampler.validate_anneal_schedule

        def __init__(self, **config):
            super().__init__(16 if "big" in self.errors else 3)
            self.jobs = Cloud.jobs
            self.opened.append(config)

        def sample(self, bqm, **settings):
            if self.errors.get(len(self.jobs)):
                raise self.errors[len(self.jobs)].pop()
            return super().sample(bqm, **settings)

        def close(self):
            self.closed.append(self)

    monkeypatch.setattr("dwave.cloud.config.load_config", lambda: {"token": "none"})
    monkeypatch.setattr("dwave.system.DWaveSampler", Cloud)
    monkeypatch.setattr("mmdp_policies.solvers.qpu.retries.PAUSES_S", (0, 0, 0))
    yield Cloud
    close_connections()


@pytest.mark.parametrize("seed", range(6))
def test_no_broken_state_lies_below_the_optimum(seed):
    generator = np.random.default_rng(seed)
    chip = Recording(2)
    problem = DispatchProblem(
        generator.random((3, 2)), generator.random((3, 1)), 2 * generator.random(2), penalty="auto"
    )
    problem = (
        problem.plus(dimod.generators.uniform(nx.path_graph(problem.variables), "BINARY", -0.3, 0.3, seed=seed))
        if seed % 2
        else problem
    )
    solve(problem, "qpu", sampler=chip, reads=1)
    submitted = chip.jobs[0][0]
    assert submitted.num_variables > 9
    ground = TreeDecompositionSolver().sample(submitted).first.energy
    assert ground == pytest.approx(solve(problem, dimod.ExactSolver()).energy)
    solve(problem, "qpu", sampler=chip, reads=1, chain_strength=0.01)
    assert TreeDecompositionSolver().sample(chip.jobs[1][0]).first.energy < ground - 0.1


def test_a_problem_beyond_the_largest_clique_is_embedded_sparsely():
    chip = Recording(4)
    problem = DispatchProblem(np.ones((3, 13)), [], np.ones(13))
    solver = make_solver("qpu", sampler=chip, reads=1)
    assert solver.device.layout.largest_clique < len(problem.variables)
    assert solve(problem, solver).info["qubits"] == chip.jobs[0][0].num_variables


def test_a_run_beyond_the_budget_or_the_chip_is_refused_before_any_job(cloud):
    with pytest.raises(BudgetSpent, match=r"Nothing was submitted. Give budget_s=(\d+)") as refusal:
        mmdp_lab.compare(["dynamic:solver=qpu,budget_s=1"], SMALL)
    with pytest.raises(InputError, match="does not fit"):
        mmdp_lab.compare(["dynamic:solver=qpu,budget_s=1000"], episodes=1)
    assert not cloud.jobs
    enough = re.search(r"budget_s=\d+", str(refusal.value))[0]
    (result,) = mmdp_lab.compare([f"dynamic:solver=qpu,chip=pegasus,{enough}"], SMALL).to_dict()["results"]
    assert (result["error"], result["devices"]) == (None, ["MockDWaveSampler"])
    assert result["solver"]["qpu_access_s"] == pytest.approx(0.02 * len(cloud.jobs))
    assert cloud.opened == [{}, {}, {"solver": {"topology__type": "pegasus", "order_by": "-num_active_qubits"}}]
    assert len(cloud.closed) == 3


def test_transient_errors_are_retried_and_a_resumed_run_pays_for_nothing_twice(cloud):
    def run(store):
        return mmdp_lab.compare(["dynamic:solver=qpu"], SMALL, episodes=1, horizon_s=900, store=store).to_dict()[
            "results"
        ][0]

    cloud.errors |= {2: [RequestTimeout(), ConnectionError()], 5: [SolverAuthenticationError()]}
    failed = run("kept")
    assert "This run spent 0.1 s" in failed["error"]
    assert failed["solver"]["qpu_access_s"] == pytest.approx(0.1)
    resumed = run("kept")
    assert resumed["error"] is None
    assert (resumed["solver"]["stored_jobs"], resumed["solver"]["jobs"]) == (5, len(cloud.jobs))


def test_solve_in_a_loop_has_one_connection_and_one_budget(cloud):
    with pytest.raises(BudgetSpent):
        for _ in range(20):
            solve(PROBLEM, "qpu", reads=1, budget_s=0.2)
    assert 0.15 < 0.02 * len(cloud.jobs) <= 0.2
    assert len(cloud.opened) == 1


def test_the_papers_study_keeps_its_answers_and_outlives_an_expired_licence(cloud, monkeypatch, tmp_path):
    def expired(*_):
        raise gurobipy.GurobiError(10009, "License expired")

    monkeypatch.setattr("mmdp_policies.solvers.classical.gurobi._environment", expired)
    cloud.errors |= {"big": True, 7: [SolverAuthenticationError()]}
    setup = Setup(Study(), tmp_path, QUICK._replace(problems=1), "qpu", 2, 60)
    with pytest.raises(BudgetSpent):
        solver_study.check(setup._replace(qpu_budget_s=0.3))
    with pytest.raises(InputError, match=r"spent 0\.14 s"):
        solver_study.run(setup)
    section = solver_study.run(setup)
    assert len(cloud.jobs) == len(list(tmp_path.glob("episodes/answers/*.json")))
    assert "License expired" in section.text[1]


@pytest.mark.parametrize("topology", ["pegasus", "zephyr"])
def test_the_simulated_chip_repeats_and_feels_its_noise(topology):
    problems = sample_problems("dynamic", "paper", 3)
    options = {"topology": topology, "relax": True, "reads": 20}
    quiet, again, loud = (
        [solve(p, "chip", noise=noise, rounds=6, **options) for p in problems] for noise in (0.01, 0.01, 0.3)
    )
    residuals = [
        np.mean([s.energy / solve(p).energy - 1 for s, p in zip(found, problems, strict=True)])
        for found in (quiet, again, loud)
    ]
    assert residuals[0] == residuals[1] < 0.02 < residuals[2]
    info = quiet[0].info
    assert info["variables"] < info["qubits"] and info["chain_length"] <= info["longest_chain"]
    assert info["qpu_access_s"] / info["rounds"] == pytest.approx(
        {"pegasus": 0.019, "zephyr": 0.039}[topology], abs=0.002
    )


@pytest.mark.parametrize("again", [True, False])
def test_the_simulated_chip_anneals_in_reverse_from_its_start(again):
    problem = sample_problems("dynamic", "paper", 1)[0]
    best = solve(problem)
    near, far = (solve(problem, "chip", start=best.plan, s_min=s, reads=3, reinitialize_state=again) for s in (0.95, 0))
    assert near.energy == best.energy < far.energy


def test_the_solver_study_counts_access_time_and_anneal_time():
    problem = DispatchProblem([[10, 40]], [], tau=[0.9, 0.1])
    forward = measure(0, problem, [make_solver("qpu", sampler=Recording(), reads=4)], False)["forward"]
    assert forward["tts_s"] / forward["tts_anneal_only_s"] == pytest.approx(0.02 / 4 / 20e-6)


def test_no_token_is_an_error_before_any_connection(monkeypatch, mmdp):
    monkeypatch.setattr("dwave.cloud.config.load_config", dict)
    monkeypatch.setattr("dwave.system.DWaveSampler", lambda: pytest.fail("It tried to connect."))
    for command in (["compare", "--policy", "dynamic:solver=qpu"], ["paper", "--solver", "qpu"]):
        status, _, said = mmdp(*command)
        assert status == 2
        assert "DWAVE_API_TOKEN" in said

"""The simulated chip as a dimod sampler, against dimod's own checks and its exact solver."""

import subprocess
import sys
import unittest

import dimod
import dimod.testing
import numpy as np
import pytest

from mmdp_gym import InputError
from mmdp_policies.qubo import ChipSampler, DispatchProblem, solve


@dimod.testing.load_sampler_bqm_tests(lambda: ChipSampler(sweeps=10))
class TestDimodsOwnCases(unittest.TestCase):
    def test_the_interface(self):
        dimod.testing.assert_sampler_api(ChipSampler())


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
@pytest.mark.parametrize("topology", ["pegasus", "zephyr"])
def test_it_finds_the_ground_state_of_small_models(topology, vartype):
    labels = ["a", ("b", 1), 7, frozenset([2]), 0, "f", -1, 2.5]
    for seed in range(5):
        bqm = dimod.BQM(np.random.default_rng(seed).normal(size=(8, 8)), vartype)
        bqm.relabel_variables(dict(enumerate(labels)))
        bqm.offset = 3
        before = bqm.copy()
        samples = ChipSampler(topology).sample(bqm, num_reads=200, seed=seed)
        dimod.testing.assert_sampleset_energies(samples, bqm)
        assert (len(samples), samples.vartype, bqm) == (200, bqm.vartype, before)
        assert samples.first.energy == pytest.approx(dimod.ExactSolver().sample(bqm).first.energy)
        assert samples.info["qubits"] > 8


def test_an_empty_model_has_its_offset():
    assert ChipSampler().sample(dimod.BQM({}, {}, 2.5, "SPIN"), num_reads=3).record.energy.tolist() == [2.5] * 3


def test_a_seed_repeats_and_gives_the_reads_of_the_solver_chip():
    problem = DispatchProblem([[10, 40], [30, 20], [5, 9]], [[50], [5], [7]], tau=[0.2, 0.8])
    sampler = ChipSampler(sweeps=3)
    one, other, *unseeded = (sampler.sample(problem.to_bqm(), 20, s).record.energy.tolist() for s in (1, 2, None, None))
    assert one == pytest.approx(solve(problem, "chip", sweeps=3, reads=20, seed=1).read_energies)
    assert one == pytest.approx(solve(problem, sampler, num_reads=20, seed=1).read_energies)
    assert one != other
    assert unseeded[0] != unseeded[1]


def test_a_sparse_model_beyond_the_largest_clique_fits_and_a_dense_one_is_refused():
    sampler = ChipSampler(sweeps=10)
    size = sampler.properties["largest_clique"] + 1
    assert len(sampler.sample_ising({}, {(k, k + 1): -1 for k in range(size)}, num_reads=1).variables) == size + 1
    with pytest.raises(InputError, match=f"400 variables.*cannot be embedded.*{size - 1} variables"):
        sampler.sample(dimod.BQM(np.ones((400, 400)), "BINARY"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bqm": {(0, 1): 1}}, "BinaryQuadraticModel"),
        ({"bqm": dimod.BQM({0: np.nan}, {}, 0, "SPIN")}, "not finite"),
        ({"num_reads": 0}, "num_reads"),
        ({"seed": -1}, "seed"),
        ({"chain_strength": 0}, "chain_strength"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        ChipSampler().sample(**{"bqm": dimod.BQM({0: 1}, {}, 0, "SPIN")} | options)


def test_importing_qubo_loads_no_part_of_ocean():
    code = "import sys, mmdp_policies.qubo; print(*sys.modules)"
    assert not {"dimod", "dwave"} & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())

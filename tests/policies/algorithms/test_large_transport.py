"""The solver for large fleets, against the plain one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmdp_policies
from mmdp_gym import DispatchEnv, InputError, load_scenario
from mmdp_policies.algorithms import transport
from mmdp_policies.algorithms.large_transport import Costs, best_large_assignment
from mmdp_policies.qubo import DispatchProblem, solve


def least_energy(problem, large_from):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(transport, "LARGE_FLEET", large_from)
        try:
            return solve(problem).energy
        except InputError:
            return np.inf


@given(st.integers(1, 60), st.integers(1, 9), st.floats(0, 1), st.integers(0, 9999), st.sampled_from([0, 0.003, 0.3]))
def test_any_problem_has_the_same_optimum_from_any_prices(n, n_s, busy, seed, b1):
    generator = np.random.default_rng(seed)
    n_c = round(busy * n)
    places = generator.integers(generator.choice([2, 5, 300]), size=2 * n + n_s)  # few places make ties and crowds
    times = np.abs(places[:n, None] - places[n : n + n_s + n_c]).astype(float)
    limits = {"capacity": generator.integers(2 * n // n_s + 2, size=n_s)} if seed % 2 else {}
    limits |= {"allowed": generator.random(times.shape) < 0.8} if seed % 3 == 0 else {}
    problem = DispatchProblem(times[:, :n_s], times[:, n_s:], generator.random(n_s) * n / n_s, 0.1, b1, **limits)
    best = least_energy(problem, 1000)
    assert least_energy(problem, 0) == pytest.approx(best, abs=1e-7)
    if best < np.inf and "allowed" not in limits:
        plans = [
            best_large_assignment(
                Costs(
                    problem.costs[:, :n_s].copy(),
                    problem.costs[:, n_s:].T.copy(),
                    problem.tau,
                    float(b1),
                    problem.capacity,
                ),
                spread * generator.random(n_s),
            ).tolist()
            for spread in (0, 3)
        ]
        assert plans[0] == plans[1]


@pytest.mark.parametrize("name", ["pickup", "dynamic"])
@pytest.mark.parametrize(
    "changes", [{"request_interval_s": 0.9}, {"request_interval_s": 0.2, "station_capacity": 20}], ids=str
)
def test_a_large_fleets_action_is_the_optimum_of_the_problem_shown(name, changes):
    env = DispatchEnv(load_scenario(n_vehicles=220, decision_interval_s=20, horizon_s=300, **changes))
    policy = mmdp_policies.make(name, env)
    observation, info = env.reset(seed=0)
    while "metrics" not in info:
        action = policy.predict(observation)[0]
        problem = policy.problem(observation)
        assert problem.energy(action) == pytest.approx(least_energy(problem, 1000), rel=1e-9)
        assert action.tolist() == mmdp_policies.make(name, env).predict(observation)[0].tolist()
        observation, _, _, _, info = env.step(action)

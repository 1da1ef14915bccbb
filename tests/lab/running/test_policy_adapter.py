"""What the adapter hands to a policy's predict."""

import numpy as np

import mmdp_policies
from mmdp_gym import DispatchEnv
from mmdp_lab.running.policy_adapter import PolicyAdapter
from mmdp_policies.dispatchers.greedy import Greedy


def play_three_decisions(policy):
    observation, _ = DispatchEnv().reset(seed=0)
    adapter = PolicyAdapter(policy)
    for _ in range(3):
        adapter.act(observation)


def test_a_dispatcher_is_told_of_the_start_and_never_handed_a_state(monkeypatch):
    calls = []

    def predict(self, observation, **arguments):
        calls.append(arguments)
        return np.zeros(6, int), "a state"

    monkeypatch.setattr(mmdp_policies.Dispatcher, "predict", predict)
    play_three_decisions(mmdp_policies.make("greedy", "paper"))
    assert calls == [{"episode_start": np.array([True])}, {}, {}]


def test_a_dispatcher_with_its_own_predict_gets_its_state_back():
    calls = []

    class Counting(Greedy):
        def predict(self, observation, state=None, episode_start=None):
            calls.append((state, episode_start.tolist()))
            return np.zeros(6, int), len(calls)

    play_three_decisions(Counting(DispatchEnv().scenario))
    assert calls == [(None, [True]), (1, [False]), (2, [False])]

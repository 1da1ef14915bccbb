"""mmdp train."""

from pathlib import Path

import numpy as np
import pytest

import mmdp_lab
import mmdp_policies
from helpers import play
from mmdp_gym import Demand, DispatchEnv, InputError, RoadNetwork, Scenario
from mmdp_lab.learning import training
from mmdp_policies.rl.agents.weights import SHIPPED, read_model

TINY = Scenario(RoadNetwork.grid(6, 0, 80), [0, 6], Demand(0.004, [9, 1, 1, 1, 1, 1, 1], np.ones(7)), 2, 3000)


def test_learning_improves_on_the_untrained_agent():
    mmdp_lab.train("ppo", "untrained", TINY, steps=0)
    curve = mmdp_lab.train("ppo", "trained", TINY, steps=40_000, eval_episodes=8)
    before, after = (
        result["wait_time_s"].mean()
        for result in mmdp_lab.compare(["ppo:path=untrained", "ppo:path=trained"], TINY).results
    )
    assert after < 0.5 * before
    assert curve[-1][0] >= 40_000
    assert list(Path("trained/tensorboard").glob("events.*"))


@pytest.mark.parametrize(
    ("agent", "options"),
    [("ppo", {"clone": "greedy"}), ("ppo-b1", {"formulation": "static:b0=0.2", "scale_tau": True})],
)
def test_a_saved_model_acts_as_the_one_in_memory(monkeypatch, agent, options):
    from mmdp_gym.engine.batches import as_batch

    models = []
    save = training.Training._save
    monkeypatch.setattr(training.Training, "_save", lambda self: models.append(self.model) or save(self))
    mmdp_lab.train(agent, "run", TINY, steps=1, eval_episodes=1, **options)
    loaded, live = (mmdp_policies.make(agent, TINY, path="run/checkpoint.npz") for _ in range(2))
    live._network = models[-1].policy
    for observation, _, _ in play(DispatchEnv(TINY), lambda observation: loaded.predict(observation)[0]):
        np.testing.assert_array_equal(loaded.predict(observation)[0], live.decide(as_batch(TINY, observation)[0])[0])
    with pytest.raises(InputError, match=r"differs in: vehicles.*mmdp train"):
        mmdp_policies.make(agent, TINY.replace(n_vehicles=3), path="run")


def test_ctrl_c_keeps_the_checkpoint_and_resume_goes_on(mmdp, monkeypatch):
    TINY.save("tiny")
    command = ["train", "ppo-b1", "--scenario", "tiny", "--out", "run", "--eval-episodes", 1]
    save = training.Training._save

    def interrupted(self):
        if len(self.about["curve"]) == 2:
            raise KeyboardInterrupt
        return save(self)

    with monkeypatch.context() as patch:
        patch.setattr(training.Training, "_save", interrupted)
        status, _, said = mmdp(*command, "--steps", 45_000)
    early, arrays = read_model(Path("run/checkpoint.npz"))
    assert (status, early["steps"]) == (130, 16_384)
    assert "--resume" in said
    assert "--resume" in mmdp(*command)[2]
    assert mmdp(*command, "--resume")[0] == 0
    late, later_arrays = read_model(Path("run/checkpoint.npz"))
    assert (late["steps"], late["curve"][:2]) == (49_152, early["curve"])
    assert later_arrays["optimiser/log_std/step"] == 3 * arrays["optimiser/log_std/step"]


def test_the_shipped_agents_are_small_and_good():
    assert sum(file.stat().st_size for file in SHIPPED.glob("*.npz")) < 2_000_000
    greedy, dynamic, ppo, b1 = (
        r["wait_time_s"].mean() for r in mmdp_lab.compare(["greedy", "dynamic", "ppo", "ppo-b1"], "paper-low").results
    )
    assert max(ppo, b1) < dynamic < greedy


def test_a_damaged_model_is_refused():
    Path("model.npz").write_bytes(b"PK\3\4 and no more")
    with pytest.raises(InputError, match="damaged"):
        mmdp_policies.make("ppo", "paper", path="model.npz")

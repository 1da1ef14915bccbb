"""Pictures, videos and the window."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pygame
import pytest

from helpers import play, same, street
from mmdp_gym import DispatchEnv
from mmdp_gym.render import theme


def where(frame, colour):
    """The mean column of a colour on the map."""
    return np.nonzero((frame[:, :720] == colour).all(axis=2))[1].mean()


def test_motion_is_smooth_between_decisions():
    env = DispatchEnv(street([(0, 8, 9)]), render_mode="rgb_array")
    env.reset(seed=0)
    env.step([1])
    columns = [where(frame, theme.VACANT) for frame in list(env.frames(every_s=4))[:-2]]
    assert len(columns) == 18
    np.testing.assert_allclose(np.diff(columns), 624 * 4 / 100, atol=1)


def test_a_customer_reddens():
    env = DispatchEnv(street([(0, 8, 9)], horizon_s=900), render_mode="rgb_array")
    env.reset(seed=0)
    assert where(env.render(), theme.WAITS[0]) == pytest.approx(48 + 624 * 0.8, abs=2)
    env.step([0])
    assert where(env.render(), theme.WAITS[2]) == pytest.approx(48 + 624 * 0.8, abs=2)


@pytest.mark.parametrize("mode", ["rgb_array", "human"])
def test_drawing_changes_no_episode(mode):
    drawn, plain = (gym.make("MMDP-v0", scenario="constrained", horizon_s=60, render_mode=m) for m in (mode, None))
    for one, other in zip(*(play(env, lambda _: np.arange(8) + 7) for env in (drawn, plain)), strict=True):
        frame = drawn.render()
        assert same(one[0], other[0])
        assert frame is None if mode == "human" else frame.shape == (720, 1024, 3)
    drawn.close()


def test_record_video():
    env = gym.wrappers.RecordVideo(gym.make("MMDP-v0", horizon_s=300, render_mode="rgb_array"), "videos")
    list(play(env, lambda _: np.arange(6)))
    env.close()
    assert next(Path("videos").glob("*.mp4")).stat().st_size > 5000


def test_keys_pause_step_change_speed_and_quit():
    env = DispatchEnv(street([(4, 8, 9)]), render_mode="human")
    env.reset(seed=0)
    window = env._animation.window

    def press(*keys):
        for key in keys:
            pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=key))
        window.show(env._animation.current_frame())

    press(pygame.K_UP, pygame.K_UP, pygame.K_DOWN)
    assert window.speed == 120
    press(pygame.K_SPACE, pygame.K_RIGHT)
    assert not window.paused
    assert window.pause_if_stepping()
    press(pygame.K_q)
    assert not window.is_open
    assert env.step([0])[4]["dt"] == 4  # the episode goes on without its window
    env.close()

"""The kernel's worker threads."""

import pytest

from mmdp_gym.engine.threads import run_together


@pytest.mark.parametrize("failing", range(3))
def test_an_exception_in_any_thread_reaches_the_caller_and_the_threads_go_on(failing):
    calls = [abs] * 3
    calls[failing] = lambda number: number // 0
    with pytest.raises(ZeroDivisionError):
        run_together(calls, 1)
    assert run_together([abs] * 3, -2) == 6

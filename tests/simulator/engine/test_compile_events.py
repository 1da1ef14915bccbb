import gc

import numba
import pytest

from mmdp_gym import compile_events, jit


@pytest.fixture(autouse=True)
def nothing_announced(monkeypatch):
    monkeypatch.setattr(compile_events, "_announced", set())


def compile_in(module):
    """Compile a new function that seems to be of this module, and calls another."""
    inner = jit.inlined(lambda x: x + 1)
    outer = lambda x: inner(x)  # noqa: E731
    inner.py_func.__module__, outer.__module__ = "mmdp_gym.engine.estimates", module
    assert numba.njit(outer)(1) == 2


def test_the_notice_names_each_part_once_and_says_once_how_to_compile_ahead(capsys):
    for module in ("mmdp_policies.dispatchers.cover.policy", "mmdp_policies.solvers.classical.sqa") * 2:
        compile_in(module)
    first, second = capsys.readouterr().err.splitlines()
    assert first.startswith("mmdp-gym: compiling the policy cover. ")
    assert "mmdp compile" in first
    assert second == "mmdp-gym: compiling the solvers sqa and pimc."


def test_compiling_a_users_own_function_says_nothing_and_leaves_the_garbage_collector_as_it_was(capsys):
    before = gc.get_threshold()
    compile_in(__name__)
    assert capsys.readouterr().err == ""
    assert gc.get_threshold() == before

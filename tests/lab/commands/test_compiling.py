import json
import re
import subprocess
import sys

from helpers import ROOT

# This runs in a process of its own, in which no other test has used any compiled code.
LIST_UNUSED = """
import importlib, json, sys
from mmdp_gym import jit
from mmdp_lab.cli import app

specialised, specialise = [], jit._specialised
jit._specialised = lambda function, signature: specialised.append(function) or specialise(function, signature)
app(["compile"], standalone_mode=False)
functions = {(module, name): getattr(importlib.import_module(module), name) for module, name in json.loads(sys.argv[1])}
print(json.dumps([place for place, one in functions.items() if not one.signatures and one not in specialised]))
"""


def entry_points():
    """List the (module, name) of each compiled function that Python calls."""
    for package in (ROOT / "mmdp_gym", ROOT / "policies" / "mmdp_policies", ROOT / "mmdp_lab"):
        for file in package.rglob("*.py"):
            module = ".".join(file.relative_to(package.parent).with_suffix("").parts)
            for name in re.findall(r"^@compiled\w*\ndef (\w+)", file.read_text(encoding="utf-8"), re.MULTILINE):
                yield module, name


def test_compiling_ahead_uses_every_compiled_function_but_those_for_older_models():
    listed = list(entry_points())
    assert len(listed) > 40
    printed = subprocess.check_output([sys.executable, "-c", LIST_UNUSED, json.dumps(listed)], text=True).splitlines()
    assert printed[-2] == "The simulator, the policies and the solvers are compiled and cached."
    assert json.loads(printed[-1]) == [[module, name] for module, name in listed if ".legacy." in module]


def test_compiling_ahead_is_refused_where_nothing_can_be_cached(mmdp, monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    status, _, error = mmdp("compile")
    assert status == 2
    assert "Set NUMBA_CACHE_DIR" in error

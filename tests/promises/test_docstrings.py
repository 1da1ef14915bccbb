"""Every module says what it is for, and every public name has a NumPy-style docstring that numpydoc accepts."""

import ast
import importlib
import inspect
import re
import textwrap

import pytest
from numpydoc import validate
from numpydoc.docscrape import NumpyDocString

from helpers import ROOT
from surface import MODULES

SOURCES = sorted(file for folder in ("mmdp_gym", "mmdp_lab", "policies") for file in (ROOT / folder).rglob("*.py"))
# numpydoc's codes: the sections are known and in order, there is a summary that ends in a full stop, the parameters are
# those of the signature and each is described, and what is returned or yielded is described.
CHECKS = {"GL06", "GL07", "SS01", "SS03", "PR01", "PR02", "PR03", "PR07", "RT01", "RT03", "YD01"}
LEAST_WORDS = 5  # of a module's docstring, so that a bare title such as "``greedy``." does not pass


def public_objects():
    """Each public function and class, and each public method and property that our classes define, by its path."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for value in (getattr(module, name) for name in module.__all__):
            found[f"{value.__module__}.{value.__qualname__}"] = value
            ours = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("mmdp_")]
            for base, name in ((kind, key) for kind in ours for key in vars(kind) if key[0] != "_"):
                member = getattr(base, name)
                if inspect.isfunction(member) or inspect.ismethod(member) or hasattr(member, "fget"):
                    found[f"{base.__module__}.{base.__qualname__}.{name}"] = member
                elif hasattr(member, "attrname"):  # a cached property
                    found[f"{base.__module__}.{base.__qualname__}.{name}"] = member.func
    return found


def definition(value):
    return ast.parse(textwrap.dedent(inspect.getsource(getattr(value, "fget", value)))).body[0]


def refuses_input(node):
    """Whether a function, or a class's constructor, raises an error or calls one of the checks that do."""
    if isinstance(node, ast.ClassDef):
        return any(refuses_input(part) for part in node.body if getattr(part, "name", "").endswith("init__"))
    calls = (ast.unparse(part.func) for part in ast.walk(node) if isinstance(part, ast.Call))
    return any(isinstance(part, ast.Raise) for part in ast.walk(node)) or any(re.match("_?check", c) for c in calls)


def faults_of(path, value):
    node = definition(value)
    text = ast.get_docstring(node)  # from the source, so that neither a dataclass's nor an inherited one counts
    if not text:
        return ["It has no docstring of its own."]
    if hasattr(value, "fget") or (node.decorator_list and "cached_property" in ast.unparse(node.decorator_list[0])):
        return []
    checks = CHECKS - {"PR01"} if getattr(value, "_is_protocol", False) else CHECKS  # which has no constructor
    faults = [message for code, message in validate.validate(path)["errors"] if code in checks]
    if refuses_input(node) and not NumpyDocString(text)["Raises"]:
        faults.append("It can raise an error, and has no Raises section.")
    return faults


PUBLIC = public_objects()


@pytest.mark.parametrize("path", PUBLIC)
def test_a_public_name_states_its_contract(path):
    assert faults_of(path, PUBLIC[path]) == []


@pytest.mark.parametrize("file", SOURCES, ids=lambda file: str(file.relative_to(ROOT)))
def test_a_module_says_what_it_is_for(file):
    summary = (ast.get_docstring(ast.parse(file.read_text("utf-8"))) or "").split("\n\n")[0]
    assert len(summary.split()) >= LEAST_WORDS
    assert summary.endswith(".")


def test_a_generated_or_incomplete_docstring_is_refused(tmp_path, monkeypatch):
    (tmp_path / "sample.py").write_text(
        "import dataclasses\n"
        "@dataclasses.dataclass\nclass Generated:\n    size: int\n"
        "def halve(size):\n    'Halve a size.'\n    if size % 2:\n        raise ValueError\n    return size // 2\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    sample = importlib.import_module("sample")
    assert faults_of("sample.Generated", sample.Generated) == ["It has no docstring of its own."]
    faults = " ".join(faults_of("sample.halve", sample.halve))
    assert [word for word in ("size", "Returns", "Raises") if word not in faults] == []

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints-dev.txt --editable

.PHONY: demo test test-ecosystem release

# Python compiles only the modules that the demo imports, which is sooner than pip's compiling them all.
demo: export PYTHONDONTWRITEBYTECODE =
demo: .venv/.core
	$(BIN)/mmdp compare --report demo/report.html --force
	$(BIN)/mmdp watch --policy cover --save demo/cover.gif --force

test: .venv/.extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

test-ecosystem: .venv/.ecosystem
	$(BIN)/pytest --quiet tests/ecosystem

release: .venv/.extras
	$(BIN)/python .ci/check_release.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/pip
	$(INSTALL) . --no-compile
	touch $@

.venv/.extras: pyproject.toml constraints-dev.txt | $(BIN)/pip
	$(INSTALL) '.[rl,gurobi,qpu,geo,cluster,serve,dev]'
	touch $@ .venv/.core

.venv/.ecosystem: .venv/.extras
	$(INSTALL) '.[marl,sumo,ecosystem]'
	touch $@

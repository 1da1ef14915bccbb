PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints-dev.txt --editable

.PHONY: demo test release

demo: .venv/.core
	$(BIN)/mmdp compare --report demo/report.html --force
	$(BIN)/mmdp watch --save demo/pickup.gif --force

test: .venv/.extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --quiet

release: .venv/.extras
	$(BIN)/python .ci/check_release.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/.extras: pyproject.toml constraints-dev.txt | $(BIN)/pip
	$(INSTALL) '.[rl,gurobi,qpu,geo,cluster,dev]'
	touch $@ .venv/.core

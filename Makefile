PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints-dev.txt --editable

.PHONY: demo test lint compile test-ecosystem docs release

# Python compiles only the modules that the demo imports, which is sooner than pip's compiling them all.
demo: export PYTHONDONTWRITEBYTECODE =
demo: .venv/.core
	$(BIN)/mmdp compare --report demo/report.html --force
	$(BIN)/mmdp watch --policy cover --save demo/cover.gif --force

# Compiling first keeps pytest's two workers from compiling the same code, and uses the core that lint leaves free.
test: .venv/.extras
	$(MAKE) --no-print-directory --jobs 2 lint compile
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

lint: .venv/.extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

compile: .venv/.extras
	$(BIN)/mmdp compile

test-ecosystem: .venv/.ecosystem .venv/.osrm
	$(BIN)/pytest --quiet tests/ecosystem

# Each build starts afresh, since Sphinx would neither repeat old warnings nor notice a change in a generated part.
docs: .venv/.docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/docs/doctrees docs build/docs/html
	$(BIN)/python .ci/check_site.py build/docs/html
	@echo "Open build/docs/html/index.html in a browser."

release: .venv/.extras
	$(BIN)/python .ci/check_release.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/pip
	$(INSTALL) . --no-compile
	touch $@

.venv/.extras: pyproject.toml constraints-dev.txt | $(BIN)/pip
	$(INSTALL) '.[rl,gurobi,qpu,geo,cluster,serve,docs,dev]'
	touch $@ .venv/.core .venv/.docs

.venv/.docs: pyproject.toml constraints-dev.txt | $(BIN)/pip
	$(INSTALL) '.[docs]'
	touch $@ .venv/.core

.venv/.ecosystem: .venv/.extras
	$(INSTALL) '.[marl,sumo,ecosystem]'
	touch $@

# OSRM's wheel asks for Python 3.12, but the tests use only its programs and profiles, which need no Python.
.venv/.osrm: Makefile | $(BIN)/pip
	$(BIN)/pip install --quiet --upgrade --target .venv/osrm \
		--python-version 3.12 --only-binary :all: --no-deps osrm-bindings==26.10.0
	touch $@

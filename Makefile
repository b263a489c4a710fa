PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
NEWEST := .venv/newest
NEWEST_PYTHON ?= $(shell $(PYTHON) scripts/newest_python.py)
WORKERS ?= 2
FUZZ_SECONDS ?= 120

.PHONY: demo test lint lowest newest fuzz

demo: .venv/base
	$(BIN)/scfa demo -o scfa-demo

test: .venv/dev
	$(BIN)/pytest --numprocesses=$(WORKERS) --dist=worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The demo and the tests on the lowest versions that pyproject.toml states.
lowest: $(LOWEST)/installed
	$(LOWEST)/bin/scfa demo -o $(LOWEST)/demo
	$(LOWEST)/bin/pytest --numprocesses=$(WORKERS) --dist=worksteal

# What a new user gets: the built wheel on the newest Python here, with the newest libraries and no compiled kernels.
newest: export NUMBA_CACHE_DIR := $(abspath $(NEWEST))/cache
newest:
	"$(NEWEST_PYTHON)" -m venv --clear $(NEWEST)
	$(NEWEST)/bin/pip wheel --quiet --no-deps --wheel-dir $(NEWEST)/dist .
	$(NEWEST)/bin/pip install --quiet --no-compile "$$(echo $(NEWEST)/dist/*.whl)[lab]" pytest hypothesis
	$(NEWEST)/bin/python scripts/try_commands.py $(NEWEST)/jobs
	$(NEWEST)/bin/pytest --quiet tests/io tests/compute

fuzz: .venv/dev
	$(BIN)/pip install --quiet atheris
	for parser in wav geometry parameters rttm; do \
	    $(BIN)/python scripts/fuzz.py $$parser .fuzz -max_total_time=$(FUZZ_SECONDS) || exit; \
	done

$(LOWEST)/installed: pyproject.toml scripts/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) scripts/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[dev,live]'
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

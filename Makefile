# Each target installs what it needs into .venv first.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint calibrate faults bench docs

demo: .venv/has-core
	$(BIN)/ethobase demo demo

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

calibrate: .venv/has-test
	$(BIN)/pytest -m calibration -s

faults: .venv/has-test
	ETHOBASE_FAULTS=100 $(BIN)/pytest -s tests/crashes/test_random_kills.py

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ONLY)

docs: .venv/has-core
	$(BIN)/python docs/generate.py

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ .venv/has-core

$(BIN)/python:
	$(PYTHON) -m venv .venv

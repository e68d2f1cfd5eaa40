PYTHON ?= python3
BIN := .venv/bin

.PHONY: install install-dev demo test test-slow range-checks lab-checks lint bench

install: .venv/installed

install-dev: .venv/installed-dev

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("beamctl needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/installed

demo: install
	@$(BIN)/beamctl demo $(if $(FAULT),--fault $(FAULT))

PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

test: install-dev
	$(PYTEST) -m 'not slow'

test-slow: install-dev
	$(PYTEST) -m slow

# Independent, simulated ranges. They lie beside the project and not in it, and need nec2c.
JUDGES := ../shared/tools
LAB_CHECKS ?= together chips everything

ifeq ($(wildcard $(JUDGES)),)
judge = @echo "$(JUDGES) is absent, so its checks are skipped"; [ -z "$$CI" ]
else
judge = $(BIN)/python $(JUDGES)/$(1)
endif

range-checks: install-dev
	$(call judge,range_checks.py)

lab-checks: install-dev
	$(call judge,lab_checks.py $(LAB_CHECKS))

bench: install
	$(BIN)/python benchmarks/peer.py
	$(BIN)/python benchmarks/large_arrays.py
	$(BIN)/python benchmarks/control.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/large_runs.py
	$(BIN)/python benchmarks/near_field.py
	$(BIN)/python benchmarks/characterizing.py
	$(BIN)/python benchmarks/methods.py
	$(BIN)/python benchmarks/search.py

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

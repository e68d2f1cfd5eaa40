PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test range-checks lint bench

install: .venv/installed

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("beamctl needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@

demo: install
	@$(BIN)/beamctl demo $(if $(FAULT),--fault $(FAULT))

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

# An independent, simulated range. It lies beside the project and not in it, and needs nec2c.
RANGE_CHECKS := ../shared/tools/range_checks.py

range-checks: install
ifeq ($(wildcard $(RANGE_CHECKS)),)
	@echo "$(RANGE_CHECKS) is absent, so its checks are skipped"; [ -z "$$CI" ]
else
	$(BIN)/python $(RANGE_CHECKS)
endif

bench: install
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python benchmarks/peer.py
	$(BIN)/python benchmarks/control.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/large_runs.py
	$(BIN)/python benchmarks/near_field.py
	$(BIN)/python benchmarks/characterizing.py
	$(BIN)/python benchmarks/methods.py
	$(BIN)/python benchmarks/search.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

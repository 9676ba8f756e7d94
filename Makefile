PYTHON ?= python3
BIN := .venv/bin
# Type checkers and editors cannot follow the import hook that setuptools installs by default.
PLAIN_PATH := --config-settings editable_mode=compat

.PHONY: install test test-long test-clients test-untuned lint docs tutorial demo benchmark results certificates

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]" $(PLAIN_PATH)
	touch $@

test: install
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not long"

test-long: install
	$(BIN)/pytest -q -n 2 --dist worksteal -m long

test-clients: install
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --constraint constraints.txt --group clients
	$(BIN)/pytest -q tests/clients

test-untuned: install
	CRA_GYM_NUMBA_TUNING=0 $(BIN)/pytest -q tests/test_release_2f3a3eb.py tests/test_engine/test_own_task.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python tools/check_api.py

.venv/docs-installed: .venv/installed
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --constraint constraints.txt --group docs
	touch $@

docs: .venv/docs-installed
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

tutorial: .venv/docs-installed
	$(BIN)/python tools/tutorial.py

demo: install
	$(BIN)/cra-gym demo

certificates: install
	$(BIN)/python benchmarks/shipped_certificates.py

benchmark: install
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --constraint constraints.txt --group benchmark
	$(BIN)/python benchmarks/speed.py

results: install
	$(BIN)/python benchmarks/results $(RESULTS)

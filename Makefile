PYTHON ?= python3
BIN := .venv/bin

.PHONY: install test lint demo benchmark results certificates

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

test: install
	$(BIN)/pytest -q -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

demo: install
	$(BIN)/cra-gym demo

certificates: install
	$(BIN)/python -m cra_gym.certificates

benchmark: install
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --constraint constraints.txt --group benchmark
	$(BIN)/python benchmarks/speed.py

results: install
	$(BIN)/python benchmarks/results.py $(RESULTS)

# Each target makes the virtual environment it needs. Python 3.11 or later: `make demo PYTHON=python3.12`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench bench-csv bench-fit reproduce leaderboard wheel-test floors-test

demo: $(VENV)/has-base
	$(BIN)/censorctl run configs/acrls_tdist.yaml

test: $(VENV)/has-dev
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reproduce: $(VENV)/has-base
	$(BIN)/censorctl reproduce --strict

leaderboard: $(VENV)/has-base
	$(BIN)/censorctl reproduce --claims real_data --strict

bench: $(VENV)/has-bench
	$(BIN)/python experiments/bench $(ARGS)

bench-csv: $(VENV)/has-bench
	$(BIN)/python experiments/csv_benchmark.py $(ARGS)

# The Tobit table needs its peers too: pip install surpyval lifelines.
bench-fit: bench-csv
	$(BIN)/python experiments/table_benchmark.py parquet
	$(BIN)/python experiments/table_benchmark.py tobit
	$(BIN)/python experiments/category_benchmark.py
	$(BIN)/python experiments/reduce_benchmark.py

wheel-test: $(VENV)/has-dev
	bash .ci/wheel-test $(BIN)/python latest

floors-test: $(VENV)/has-dev
	bash .ci/wheel-test $(BIN)/python oldest

$(VENV)/has-base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-dev $(VENV)/has-bench: $(VENV)/has-%: $(VENV)/has-base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

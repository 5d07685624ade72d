PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
BENCHMARK ?=

export PATH := $(BIN):$(PATH)

.PHONY: demo test lint benchmark

$(VENV)/installed: setup.cfg pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[mpich,plot,dev]"
	touch $@

demo: $(VENV)/installed
	$(BIN)/mpiexec -n 2 $(BIN)/python examples/batch_plant_demo.py

# Hundreds of tests start a process, which would otherwise compile the package where Python is
# told to write no bytecode.
test: $(VENV)/installed
	$(BIN)/python -m compileall -q pyomo_excessprob
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/installed
	@test -n "$(EXCESSPROB_DATA)" || { echo "Set EXCESSPROB_DATA; see docs/benchmark.md."; exit 2; }
	$(BIN)/python -m compileall -q pyomo_excessprob benchmarks
	$(BIN)/python -m benchmarks.suite "$(EXCESSPROB_DATA)/field" --cap 60 $(BENCHMARK)
	$(BIN)/python -m benchmarks.suite "$(EXCESSPROB_DATA)/published" --cap 60 $(BENCHMARK)
	$(BIN)/python -m benchmarks.suite "$(EXCESSPROB_DATA)/siplib" $(BENCHMARK)
	$(BIN)/python -m benchmarks.suite "$(EXCESSPROB_DATA)" --cases benchmarks/measure_cases.csv \
		--cap 60 --output build/benchmark/measures $(BENCHMARK)

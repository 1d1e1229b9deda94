# Each target makes its own environment in $(VENV).
PYTHON ?= python3
VENV ?= .venv
CUDA :=
BIN := $(VENV)/bin

.PHONY: demo test test-system cuda-env test-cuda lint bench clean

$(VENV)/.made:
	$(PYTHON) -m venv $(VENV)
	touch $@

# One stamp for each extra; "run" stands for none.
$(VENV)/.run: pyproject.toml $(VENV)/.made
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.extra-%: pyproject.toml $(VENV)/.made
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

demo: $(VENV)/.run
	$(BIN)/python examples/demo.py

test: $(VENV)/.extra-test
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4

# The slower tests: whole processes, limits, long runs and sweeps.
test-system: $(VENV)/.extra-test $(VENV)/.extra-dask
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 tests/system

# On a machine with a GPU, set CUDA=cuda12 or CUDA=cuda13. The tests then fail unless they run on it too.
cuda-env: $(VENV)/.extra-test-cuda $(VENV)/.extra-$(or $(CUDA),nvrtc)

test-cuda: cuda-env
	SGWAVE_REQUIRE_GPU=$(CUDA) $(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 tests/cuda

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.extra-bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) build dist *.egg-info

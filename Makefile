# Each target makes its own environment in $(VENV).
PYTHON ?= python3
VENV ?= .venv
CUDA :=
BIN := $(VENV)/bin

.PHONY: demo test test-system test-page cuda-env test-cuda test-gpu test-lowest lint docs bench clean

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

# The page of `sgwave risk` in a real browser: Debian's package chromium, or the program that CHROMIUM names.
test-page: $(VENV)/.extra-test-page
	$(BIN)/pytest --quiet tests/page

# On a machine with a GPU, set CUDA=cuda12 or CUDA=cuda13. test-cuda then includes test-gpu.
cuda-env: $(VENV)/.extra-test-cuda $(VENV)/.extra-$(or $(CUDA),nvrtc)

test-cuda: cuda-env $(if $(CUDA),test-gpu)
	SGWAVE_REQUIRE_GPU= $(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 tests/cuda

# One process, since a GPU in exclusive mode refuses a second.
test-gpu: cuda-env
	SGWAVE_REQUIRE_GPU=1 $(BIN)/pytest --quiet tests/cuda

# Every direct dependency at its lower bound, in an environment of its own. Those versions need Python 3.11 or 3.12.
LOWEST := $(VENV)-lowest
LOWEST_EXTRAS := test,test-cuda,dask,nvrtc
# Beside the quick tests, those that lean on pandas and openpyxl, Dask, Numba's cache, setuptools and NVRTC.
LOWEST_TESTS := $(filter-out tests/cuda/% tests/page/% tests/system/%,$(wildcard tests/*/test_*.py)) tests/cuda/test_build.py
LOWEST_TESTS += $(foreach name,histories clusters kernel_cache packaging risk_command,tests/system/test_$(name).py)

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py $(LOWEST_EXTRAS) > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/bounds.txt --editable ".[$(LOWEST_EXTRAS)]"
	touch $@

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest --quiet --numprocesses auto --maxprocesses 4 $(LOWEST_TESTS)

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site with search, in build/site. A broken link is an error.
docs: $(VENV)/.extra-docs
	$(BIN)/mkdocs build

bench: $(VENV)/.extra-bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) $(LOWEST) build dist *.egg-info

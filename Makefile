# `make run` and `make test` build .venv from the locked versions first. PYTHON=python3.12 chooses its Python.
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))
PYTHON ?= $(shell for name in python3 python3.11 python3.12 python3.13; do \
	$$name -c '$(SUPPORTED)' 2>/dev/null && echo $$name && break; done)
BIN := .venv/bin
READY := .venv/.installed

.PHONY: run test test-lowest lint docs lock

run: $(READY)
	$(BIN)/python scripts/train.py env=quad

# Two workers with a thread each are faster than libraries that compete for the cores.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
test: lint docs
	$(ONE_THREAD) $(BIN)/pytest -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p gpcl
	$(BIN)/lint-imports --no-logo

docs: $(READY)
	$(BIN)/mkdocs build --strict

# Needs uv. Versions that are locked already stay, unless UPGRADE=--upgrade.
UV ?= uv
lock:
	$(UV) pip compile pyproject.toml --all-extras --universal --python-version 3.11 $(UPGRADE) \
		--quiet --no-annotate --custom-compile-command "make lock" --output-file constraints.txt

# The oldest Python and the oldest version of each library that pyproject.toml allows, in an environment of their own.
# Needs uv. ARGS goes to pytest. The test tools are no promise to users, so they are as new as the rest allows.
LOWEST ?= .venv-lowest
LOWEST_PYTHON ?= 3.10
EXTRAS := arm hdf5 joblib minari ompl optuna parquet sb3 submitit
ARGS ?= -n 2
test-lowest: $(LOWEST)/.installed
	$(ONE_THREAD) $(LOWEST)/bin/pytest $(ARGS)

$(LOWEST)/.installed: pyproject.toml
	$(UV) venv --clear --seed --python $(LOWEST_PYTHON) $(LOWEST)
	$(UV) pip compile pyproject.toml $(EXTRAS:%=--extra %) --resolution lowest-direct --python $(LOWEST) \
		--quiet --no-annotate --no-header --output-file $(LOWEST)/lowest.txt
	$(UV) pip install --python $(LOWEST) --requirements $(LOWEST)/lowest.txt --editable '.[dev]'
	touch $@

$(READY): pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable '.[dev]'
	touch $@

$(BIN)/pip:
	@"$(PYTHON)" -c '$(SUPPORTED)' 2>/dev/null || { echo "error: Python 3.11, 3.12 or 3.13 is needed; name one with PYTHON=..." >&2; exit 1; }
	"$(PYTHON)" -m venv .venv

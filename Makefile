# Each target sets up the environment that it needs, in .venv.
PYTHON ?= python3
BASE ?= main
VENV := .venv
BIN := $(VENV)/bin
ASV := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OPENBLAS_NUM_THREADS=1 $(BIN)/asv

.PHONY: demo test test-bounds lint docs figures bench bench-quick compare

demo: $(VENV)/has-plot
	$(BIN)/adaptens solve volterra --d 128 --rhs coupled --atol 1e-8

test: $(VENV)/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile
	PYTHON=$(BIN)/python sh plugins/example/check.sh -q

test-bounds: $(VENV)/has-test
	NUMBA_BOUNDSCHECK=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m kernels

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cd plugins/example && ../../$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/has-dev
	$(BIN)/mkdocs build --strict --quiet

figures: $(VENV)/has-test
	for script in docs/figures/*.py; do $(BIN)/python $$script || exit 1; done
	$(BIN)/python examples/plate.py --figure docs/figures/plate.png

bench: $(VENV)/has-dev
	$(ASV) machine --yes > /dev/null
	$(ASV) run --python=same --show-stderr $(if $(ONLY),--bench '$(ONLY)')

bench-quick: $(VENV)/has-dev
	$(ASV) machine --yes > /dev/null
	$(ASV) check --python=same
	$(ASV) run --python=same --quick --show-stderr --bench '^procedures\.' --bench '^solves\.Volterra\.'

compare: $(VENV)/has-dev
	$(ASV) machine --yes > /dev/null
	$(ASV) continuous --show-stderr $(if $(ONLY),--bench '$(ONLY)') $(BASE) HEAD

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The stem is the extra to install.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

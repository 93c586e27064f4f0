PYTHON ?= python3
CORES ?= all
VENV := .venv
BIN := $(VENV)/bin
NEWEST := 3.15

.PHONY: run docs test test-slow test-slurm test-newest lint bench calibration exhibits install lock

run: install  ## the quick preset of every study
	$(BIN)/snakemake --cores $(CORES) --config preset=quick

test: install  ## TESTS=tests/api runs only those
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(TESTS)

docs: install  ## the manual, in docs/_build/html; it fails on a broken link or tutorial
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --fresh-env docs docs/_build/html
	$(BIN)/python docs/transcripts.py

test-slow: install  ## the longer checks, and every study on its other sources
	$(BIN)/pytest -n auto --maxprocesses 4 -m slow

test-slurm: install  ## as root: starts a one-node Slurm, runs both cluster profiles, and stops it
	$(BIN)/pytest -m slurm

test-newest:  ## the tests on Python $(NEWEST), with ArviZ 1; NEWEST_PYTHON=PATH names that Python
	@python="$(NEWEST_PYTHON)"; own="$(CURDIR)/.venv-python$(NEWEST)"; \
	if [ -n "$$python" ]; then :; \
	elif [ -x "$$own/bin/python" ]; then python="$$own/bin/python"; \
	elif python$(NEWEST) -V >/dev/null 2>&1; then python=python$(NEWEST); \
	elif command -v micromamba >/dev/null; then \
		micromamba create --yes --quiet --prefix "$$own" --override-channels --channel conda-forge python=$(NEWEST) || exit 1; \
		python="$$own/bin/python"; \
	elif command -v uv >/dev/null; then \
		uv python install $(NEWEST) && python="$$(uv python find $(NEWEST))" || exit 1; \
	else echo "There is no python$(NEWEST). Install it, or micromamba or uv, or set NEWEST_PYTHON." >&2; exit 1; fi; \
	$(MAKE) test PYTHON="'$$python'" VENV=.venv-$(NEWEST)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --quiet tests/test_imports.py

bench: install  ## every benchmark beside its peer; BENCH=conditional runs one
	$(BIN)/pip install --quiet --constraint requirements.lock numpyro gpboost
	for name in $(or $(BENCH),$(filter-out measure,$(basename $(notdir $(wildcard benchmarks/*.py))))); do \
		$(BIN)/python benchmarks/$$name.py || exit 1; done

calibration: install  ## simulation-based calibration of every sampler
	$(BIN)/snakemake --cores $(CORES) calibration

exhibits: install  ## the full preset under both sources, and from it docs/exhibits.md
	$(BIN)/snakemake --cores $(CORES)
	$(BIN)/snakemake --cores $(CORES) --config source=observed results=results/observed cache=results/chains
	$(BIN)/python docs/exhibits.py results results/observed

install: $(VENV)/.installed

$(VENV)/.installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@

lock:  ## needs uv
	uv pip compile --quiet --universal --python-version 3.11 --extra dev --extra cluster --extra docs \
		--no-header --no-annotate pyproject.toml --output-file requirements.lock

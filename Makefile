PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist loadgroup

.PHONY: run test test-system test-cluster lint format schema bench bench-growth bench-scale validate replicate

run: .venv/installed
	$(BIN)/lvcm run config/config.yaml

test: .venv/installed
	$(PYTEST) --ignore tests/system --ignore tests/cluster

test-system: .venv/installed-dev
	$(PYTEST) tests/system

test-cluster: .venv/installed-slurm
	timeout -s KILL 900 unshare -nmpf --mount-proc --kill-child tests/cluster/one_node.sh $(BIN)/python -m pytest tests/cluster

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

format: .venv/installed-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	$(BIN)/snakefmt Snakefile workflow

schema: .venv/installed
	$(BIN)/python -m lvcm_steps.study.schema > workflow/schemas/study.schema.json

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.pieces

bench-growth: .venv/installed
	$(BIN)/python -m benchmarks.growth

bench-scale: .venv/installed
	$(BIN)/python -m benchmarks.scale

validate: .venv/installed
	$(BIN)/python -m benchmarks.coverage
	$(BIN)/python -m benchmarks.accuracy

replicate: .venv/installed
	$(BIN)/python -m benchmarks.replicate

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lvcm needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[test]'
	$(BIN)/python -m compileall -q lvcm_steps
	touch $@

.venv/installed-%: .venv/installed
	$(INSTALL) --editable '.[$*]'
	touch $@

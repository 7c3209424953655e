PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
READY := .venv/installed

.PHONY: demo setup test lint lock benchmark benchmark-peers validation slurm-test

demo: $(READY)
	$(BIN)/saepipe run --cores $(CORES)

setup: $(READY)

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "saepipe needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@

test: $(READY)
	$(BIN)/python -m pytest --numprocesses auto --dist loadgroup $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lock: $(READY)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-header --no-annotate \
		--output-file requirements.lock pyproject.toml $(ARGS)

benchmark: $(READY)
	$(BIN)/python benchmarks/run.py $(ARGS)

# svy-sae needs Python 3.12 or later, and an environment of its own.
benchmark-peers:
	$(PYTHON) -m venv .venv-svy
	.venv-svy/bin/python -m pip install --quiet svy-sae

validation: $(READY)
	$(BIN)/snakemake --cores $(CORES) validation
	$(BIN)/python validation/publish.py

slurm-test: $(READY)
	$(BIN)/python tests/pipeline/on_slurm.py

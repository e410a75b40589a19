PYTHON ?= python3
BIN := .venv/bin
WORKERS ?= auto

.PHONY: demo test lint

demo: .venv/.core
	$(BIN)/rtmatch demo

test: .venv/.test
	$(BIN)/python -W ignore -m tests.compile_kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n $(WORKERS) --maxprocesses 8 --dist loadfile

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[test]"
	touch $@ .venv/.core

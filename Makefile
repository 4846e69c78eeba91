PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test slow lint docs notebooks

demo: .venv/.product
	$(BIN)/gracejax demo --out results/demo --overwrite

# The hook checks every shape annotation as the tests run.
PYTEST := $(BIN)/pytest -n 2 --dist loadfile --jaxtyping-packages=gracejax,shape_checks.checked

test: .venv/.development
	$(PYTEST) -m "not slow"

slow: .venv/.development
	XLA_FLAGS= $(PYTEST) -m arithmetic
	$(PYTEST) -m "slow and not arithmetic"

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/.development
	ls notebooks/*.ipynb | PATH="$(abspath $(BIN)):$$PATH" OPENBLAS_NUM_THREADS=1 xargs -n 1 -P 2 jupyter execute --timeout 900

docs: .venv/.product
	$(BIN)/python -m gracejax.cli.reference > docs/configuration.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.development: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@ .venv/.product

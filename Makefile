PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test slow lint docs notebooks

demo: .venv/.product
	$(BIN)/gracejax demo --out results/demo --overwrite

# The hook checks every shape annotation as the tests run.
# Large pages spare the compiler an eighth of its time; other C libraries than GNU's ignore the setting.
PYTEST := GLIBC_TUNABLES=glibc.malloc.hugetlb=1 $(BIN)/pytest -n 2 --dist loadfile --jaxtyping-packages=gracejax,shape_checks.checked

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

# Runs the notebooks and stores their outputs in them. Name some with NOTEBOOKS=...
NOTEBOOKS ?= notebooks/*.ipynb
notebooks: .venv/.development
	PATH="$(abspath $(BIN)):$$PATH" jupyter nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.record_timing=False $(NOTEBOOKS)

# Open site/index.html afterwards.
docs: .venv/.development
	$(BIN)/python -m gracejax.cli.reference > docs/configuration.md
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

# An older release with a wheel goes before a newer one that needs a compiler.
.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable .
	touch $@

.venv/.development: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable '.[test,lint,docs]'
	touch $@ .venv/.product

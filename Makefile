PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-oldest lint docs bench pictures scale

demo: .venv/has-plot
	$(BIN)/xgeostat demo

test: .venv/has-test
	$(BIN)/python -m pytest -q --numprocesses 2 -m "not slow"

test-slow: .venv/has-test
	$(BIN)/python -m pytest -q --numprocesses 2 -m slow

# Each lower bound of pyproject.toml becomes an exact version, in an environment of its own.
# Those versions warn about each other, and about tests that compare a cluster with threads.
test-oldest:
	$(PYTHON) -m venv --clear build/oldest
	sed -nE 's/^ *"([A-Za-z0-9-]+)(\[.*\])?>=([0-9.]+)",$$/\1==\3/p; s/^[a-z]+ = \["([a-z]+)>=([0-9.]+)"\]$$/\1==\2/p' pyproject.toml > build/oldest.txt
	build/oldest/bin/python -m pip install --quiet --constraint build/oldest.txt --editable ".[test]"
	build/oldest/bin/python -m pytest -q --numprocesses 2 -W ignore::DeprecationWarning -W "ignore:Running on a single-machine"

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-docs
	$(BIN)/mkdocs build --strict

bench: .venv/has-bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

scale: .venv/has-test
	$(BIN)/python -m tests.benchmarks.scale $(ONLY)

pictures: .venv/has-test
	cd docs/pictures && for script in ../../examples/*.py; do MPLBACKEND=Agg ../../$(BIN)/python $$script || exit; done

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("xgeostat needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml.
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

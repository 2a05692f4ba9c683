PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv-lowest

.PHONY: demo test test-slow test-lowest lint wheel bench compiled

demo: .venv/core
	$(BIN)/abcstable run configs/auto.yaml
	@echo "Or, for Monte Carlo methods side by side:"
	@echo "  abcstable compare rqmc mc"
	@echo "To type these as they stand, first: . $(BIN)/activate"

test: compiled
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: compiled
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

# The tests start hundreds of processes. Where Python is told to keep no bytecode, each would compile it anew.
compiled: .venv/dev
	$(BIN)/python -m compileall -q abcstable

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -q $(or $(TESTS),-n 2 --dist worksteal -m "not slow")

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/dev
	rm -rf dist
	$(BIN)/python -m build --no-isolation
	PYTHON=$(PYTHON) .ci/try-package "$$PWD"/dist/*.whl

bench: .venv/bench .venv/particles .venv/elfi .venv/sbi .venv/sbibm
	$(BIN)/python -m benchmarks $(ONLY)

# These peers pin versions of their own, and so each gets an environment.
.venv/particles .venv/elfi .venv/sbi: .venv/%: | $(BIN)/python
	$(PYTHON) -m venv $@
	$@/bin/pip install --quiet $*

.venv/sbibm: | $(BIN)/python
	$(BIN)/pip download --quiet --no-deps --dest $@ sbibm==1.1.0

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml abcstable/version.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev .venv/bench: .venv/%: pyproject.toml abcstable/version.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ .venv/core

$(LOWEST)/installed: pyproject.toml .ci/lowest-versions
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest-versions > $(LOWEST)/versions.txt
	$(LOWEST)/bin/pip install --quiet --requirement $(LOWEST)/versions.txt --editable '.[test]'
	touch $@

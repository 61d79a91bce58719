# `make demo` and `make test` each create the environment that they need.
PYTHON ?= python3
VENV ?= .venv
# Further requirements for pip, such as 'cmdstanpy<2' beside a CmdStan older than 2.37.
PINS ?=
BIN = $(VENV)/bin

.PHONY: demo test lint environment

demo: $(VENV)/.product
	$(BIN)/cytobayes demo --force

test: environment
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: environment
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry .

environment: $(VENV)/.tools

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable . $(PINS)
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]' $(PINS)
	touch $@ $(VENV)/.product

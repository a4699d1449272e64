PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist loadfile

.PHONY: demo test test-slow lint bench-install

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=24"
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@

demo: $(VENV)/installed
	$(BIN)/jaxmwu run configs/quickstart.toml

test: $(VENV)/installed
	$(PYTEST)

test-slow: $(VENV)/installed
	JAXMWU_TEST_OPTIMISED=1 $(BIN)/python -m pytest -q -n 2 -m slow

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench-install: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[bench]"

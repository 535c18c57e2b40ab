# Each target makes the virtual environment first, if it is missing or out of date.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs bench check-package clean

demo: $(VENV)/.has-base
	$(BIN)/fluctlanes validate --seed 1 --precision 0.002 --out demo --force

test: $(VENV)/.has-dev
	$(BIN)/python tests/compile_first.py
	$(BIN)/python -m pytest -n 2 --dist loadfile

test-slow: $(VENV)/.has-dev
	$(BIN)/python -m pytest -m slow -n 2 -rfP

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/python -m sphinx -W --keep-going -q docs docs/_build
	@echo "Open docs/_build/index.html"

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

check-package: $(VENV)/.has-dev
	$(BIN)/python tests/check_package.py $(ARGS)

clean:
	find fluctlanes -name __pycache__ -prune -exec rm -r {} +
	rm -rf build dist demo docs/_build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "fluctlanes needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter base,$*),,[$*])"
	@touch $@

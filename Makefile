PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# pip compiles nothing, so Python must keep what it compiles on first use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow docs cases benchmarks

demo: $(VENV)/.runtime
	$(BIN)/mgplan demo

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow

docs: $(VENV)/.dev
	$(BIN)/python docs/make_reference.py

cases: $(VENV)/.dev
	for script in networks/make_*.py; do $(BIN)/python $$script || exit 1; done

benchmarks: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[benchmarks]"
	$(BIN)/python benchmarks/run.py

$(VENV)/.runtime: setup.cfg constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e .
	touch $@

$(VENV)/.dev: $(VENV)/.runtime
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e ".[dev]"
	touch $@

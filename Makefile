PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS ?= .venv-floors
WORKERS ?= 2

.PHONY: demo test floors soak bench ablation lint docs

demo: $(VENV)/.run
	$(BIN)/kadapt min-k examples/delivery/model.lp --scenarios examples/delivery/history.csv

test: $(VENV)/.test
	$(BIN)/pytest -q -n $(WORKERS)

floors: $(FLOORS)/.test
	$(FLOORS)/bin/pytest -q -n $(WORKERS)

soak: $(VENV)/.test
	$(BIN)/python tests/soak_parts.py --workers $(WORKERS) $(PARTS)

bench: $(VENV)/.test
	$(BIN)/python benchmarks/manual.py

ablation: $(VENV)/.test
	$(BIN)/python benchmarks/ablation.py --jobs $(WORKERS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict --quiet

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

$(FLOORS)/.test: pyproject.toml tests/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python tests/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --requirement $(FLOORS)/floors.txt --editable .
	touch $@

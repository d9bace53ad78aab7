PYTHON ?= python3
BIN := .venv/bin
# Extra flags for sweep, evaluate, paper and bench: make sweep ARGS="--data recordings"
ARGS ?=

.PHONY: demo test test-slow lint sweep evaluate paper bench

demo: .venv/installed
	$(BIN)/prewnpls sweep --demo --penalty l1 --lambdas 0:0.4:0.02

sweep evaluate: .venv/installed
	$(BIN)/prewnpls $@ $(ARGS)

# The paper's protocol and tick size on a short simulated study, with fewer components.
paper: .venv/installed
	$(BIN)/prewnpls simulate --out build/paper-sessions --sessions 14 --minutes 1.1 --overwrite
	$(BIN)/prewnpls sweep --config experiments/paper.yaml --data build/paper-sessions --components 20 $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

test-slow: .venv/installed-dev
	$(BIN)/pytest -q -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

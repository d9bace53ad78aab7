PYTHON ?= python3
BIN := .venv/bin
# Extra flags for sweep, evaluate, paper, test and bench: make sweep ARGS="--data recordings"
ARGS ?=
# Or each of the many processes that the tests start would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-all test-lowest lint docs sweep evaluate paper bench findings
demo: .venv/installed
	$(BIN)/prewnpls sweep --demo --penalty l1 --lambdas 0:0.4:0.02 --blend --prune all
sweep evaluate: .venv/installed
	$(BIN)/prewnpls $@ $(ARGS)

# The paper's protocol and tick size on a short simulated study, with fewer components.
paper: .venv/installed
	$(BIN)/prewnpls simulate --out build/paper-sessions --sessions 14 --minutes 1.1 --overwrite
	$(BIN)/prewnpls sweep --config experiments/paper.yaml --data build/paper-sessions --components 20 $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile $(ARGS)

test-slow: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow

test-all: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m 'slow or not slow'

# The tests, with every dependency at the oldest version that pyproject.toml allows.
# Old versions warn about each other, so warnings are not errors here.
test-lowest: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable '.[dev]'
	build/lowest/bin/pytest -q -n 2 --dist loadfile -W ignore

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in build/site/index.html. A warning, such as a broken link, fails it.
docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/site \
		--doctree-dir build/doctrees . build/site

findings: .venv/installed
	$(BIN)/python -m benchmarks.findings $(ARGS)

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed .venv/installed-docs

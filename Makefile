# Both targets build their own environment in .venv. Choose the interpreter with `make PYTHON=...`.
PYTHON ?= $(shell for name in python3 python3.12 python3.13 python3.14 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$name && break; done)
BIN = .venv/bin
PYTEST = $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: demo docs test test-slow lint notebooks pages

demo: .venv/package
	$(BIN)/vmem-bayes run --seed 1 --overwrite
	$(BIN)/vmem-bayes forecast --seed 1 --overwrite --out vmem-output/forecast

test: .venv/tools
	$(PYTEST) -m 'not slow'

test-slow: .venv/tools
	$(PYTEST) -m slow

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/tools
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/manual
	@echo "Open build/manual/docs/index.html"

notebooks: .venv/tools
	$(BIN)/python -m tests.notebooks

pages: .venv/tools
	$(BIN)/python -m tests.pages

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "vmem-bayes needs Python 3.12 or later, and none is on the PATH." >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/package: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/package

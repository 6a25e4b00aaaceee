PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# A warning about accuracy or a grid fails the test that did not expect it.
STRICT = -W error::xdiffcov.errors.AccuracyWarning -W error::xdiffcov.errors.GridWarning

.PHONY: demo test lint benchmark docs oldest

demo: $(VENV)/.examples
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(STRICT)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.dev
	$(BIN)/python ci/benchmarks/run.py $(NAMES)

docs: $(VENV)/.dev
	$(BIN)/python -m sphinx -W docs build/docs

oldest: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable ".[test]"
	build/oldest/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(STRICT)

# One stamp for each extra of pyproject.toml that is installed.
$(VENV)/.examples $(VENV)/.dev: $(VENV)/.%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

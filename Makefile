PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Compiling every module would take longer than the rest, and few of them are ever imported.
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# A warning about accuracy or a grid fails the test that did not expect it.
STRICT = -W error::xdiffcov.errors.AccuracyWarning -W error::xdiffcov.errors.GridWarning
PYTEST = pytest -n auto --maxprocesses 4 --dist loadfile $(STRICT)

# Without bytecode, every process that a test starts would compile xarray and dask anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint benchmark docs oldest dist installs

demo: $(VENV)/.examples
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	$(BIN)/python -m $(PYTEST)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python ci/docstrings.py

benchmark: $(VENV)/.dev
	$(BIN)/python ci/benchmarks/run.py $(NAMES)

# Every page is run again, since its figures depend on the library too.
docs: $(VENV)/.docs
	$(BIN)/python -m sphinx -W --fresh-env docs build/docs

dist: $(BIN)/uv
	$(BIN)/uv build --quiet --clear --python $(BIN)/python

installs: dist
	$(BIN)/python ci/installs.py

oldest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable ".[test]"
	NUMBA_CACHE_DIR=build/oldest/numba build/oldest/bin/python -m $(PYTEST)

# One stamp for each extra of pyproject.toml that is installed.
$(VENV)/.examples $(VENV)/.docs $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	touch $@

# s3fs holds botocore back, and pip would try dozens of versions to find a boto3 for moto.
$(VENV)/.dev: | $(VENV)/.boto3
$(VENV)/.boto3: | $(BIN)/python
	$(INSTALL) s3fs
	-$(INSTALL) boto3==$$($(BIN)/python -c "import botocore; print(botocore.__version__)")
	touch $@

$(BIN)/uv: | $(BIN)/python
	$(INSTALL) uv

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

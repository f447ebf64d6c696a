# make run ARGS="case=polish2383wp"   solve a case; ARGS is the command line
# make test                           linter, formatter, type checker and tests; ARGS goes to pytest
# make test-pipelines                 DVC's stages and the benchmarks, on small cases
# make test-browser                   the comparison in MLflow, in the Chromium on PATH
# make test-postgres                  a sweep that logs to PostgreSQL, whose server must be installed
# make test-wheel                     use the built wheel, outside the checkout
# make test-lowest                    the same, with every solver, at the floor of every direct dependency
# make names                          list new public names as promised, and write the manual's tables of figures
# make docs                           the manual as a site, in site/; a broken link fails
# make ui                             MLflow's UI on loopback, at PORT
# make reproduce                      the paper's Section 3, into results/
# Each first makes .venv with PYTHON (3.11.5 to 3.13) and installs into it.

PYTHON ?= python3
PORT ?= 5000
BIN := .venv/bin
INSTALLED := .venv/installed
PIP_INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
PROJECT := -c constraints.txt -e ".[dev,docs,dvc,pglib,submitit,tune]"

# DVC's stages call `python`.
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run test lint compile test-pipelines test-browser test-postgres test-wheel test-lowest wheel names docs ui reproduce install

run: $(INSTALLED)
	$(BIN)/python run.py $(ARGS)

# A file's tests share fixtures, so they stay in one process.
test: $(INSTALLED)
	$(MAKE) --no-print-directory -j2 lint compile
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# The bytecode and the solvers' kernels, or each of the tests' first processes would compile its own.
compile: $(INSTALLED)
	$(BIN)/python -m compileall -q src
	$(BIN)/python -c "import noa_opf; noa_opf.solve(noa_opf.load_case('case300'), method='global', gap_tol=1e-5)"

test-pipelines: compile
	$(BIN)/pytest -n auto --maxprocesses 4 -m pipeline tests/experiments tests/examples $(ARGS)

test-browser test-postgres: test-%: $(INSTALLED)
	$(BIN)/pytest -m $* tests/tracking $(ARGS)

test-wheel test-lowest: test-%: wheel
	.ci/installed $*

wheel: $(INSTALLED)
	rm -rf dist
	$(BIN)/uv build --quiet --python $(BIN)/python

names: $(INSTALLED)
	PYTHONPATH=tests $(BIN)/python tests/promises/test_names.py

docs: $(INSTALLED)
	$(BIN)/mkdocs build $(ARGS)

ui: $(INSTALLED)
	$(BIN)/python run.py --ui --port $(PORT) $(ARGS)

reproduce: $(INSTALLED)
	$(BIN)/dvc repro -f $(ARGS)

install: $(INSTALLED)

# uv is far quicker, but does not read pip's settings, which some networks need.
$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing into .venv."
	$(PIP_INSTALL) -c constraints.txt uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python $(PROJECT) || $(PIP_INSTALL) $(PROJECT)
	touch $@

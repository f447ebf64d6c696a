# make run ARGS="case=polish2383wp"   solve a case; ARGS is the command line
# make test                           linter, formatter, type checker and tests; ARGS goes to pytest
# make ui                             MLflow's UI on loopback, at PORT
# make reproduce                      the paper's Section 3, into results/
# Each first makes .venv with PYTHON (3.11 to 3.13) and installs into it.

PYTHON ?= python3
PORT ?= 5000
BIN := .venv/bin
INSTALLED := .venv/installed

# DVC's stages call `python`.
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run test ui reproduce install

run: $(INSTALLED)
	$(BIN)/python run.py $(ARGS)

test: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/pytest $(ARGS)

ui: $(INSTALLED)
	@echo "Open http://127.0.0.1:$(PORT)/#/experiments/1/runs?workflowType=machine_learning"
	MLFLOW_DISABLE_TELEMETRY=true MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false MLFLOW_MODEL_CATALOG_URI= \
		$(BIN)/mlflow server --backend-store-uri sqlite:///mlflow.db --host 127.0.0.1 --port $(PORT) --workers 1

reproduce: $(INSTALLED)
	$(BIN)/dvc repro -f $(ARGS)

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing into .venv; the first time takes a few minutes."
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[dev,dvc,submitit]"
	touch $@

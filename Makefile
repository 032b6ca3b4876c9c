PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A strict editable install links each file, so it is repeated when a source folder gains or loses one.
FOLDERS := $(shell find api estimators samplers models numerics -type d -not -name __pycache__)

.PHONY: demo test test-docs test-slow lint manual site benchmark survey calibration

demo: $(VENV)/installed-alone
	$(BIN)/heckzoo demo

test: $(VENV)/installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-docs: $(VENV)/installed
	$(BIN)/pytest -n auto --maxprocesses 4 -m docs

test-slow: $(VENV)/installed
	$(BIN)/pytest -n auto --maxprocesses 4 -m slow

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy -p heckzoo

manual: $(VENV)/installed
	$(BIN)/python docs/make_options.py
	$(BIN)/python docs/make_output.py

site: $(VENV)/installed
	$(BIN)/sphinx-build -W --keep-going -q -E docs output/site

benchmark: $(VENV)/installed
	$(BIN)/python benchmarks/speed.py

survey: $(VENV)/installed
	$(BIN)/python benchmarks/survey.py

calibration: $(VENV)/installed
	$(BIN)/python benchmarks/calibration.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-alone: pyproject.toml $(FOLDERS) | $(BIN)/pip
	$(BIN)/pip install --quiet -e . --config-settings editable_mode=strict
	touch $@

$(VENV)/installed: pyproject.toml $(FOLDERS) | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[dev]" --config-settings editable_mode=strict
	touch $@ $(VENV)/installed-alone

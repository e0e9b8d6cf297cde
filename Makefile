PYTHON ?= python3
BIN := .venv/bin

.PHONY: fly test regression

fly: .venv/.flight
	$(BIN)/spinhold-sitl fly

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2 -m "not regression"

regression: .venv/.test
	$(BIN)/pytest -n 2 tests/flights tests/sitl/autopilots -m "not realtime"
	$(BIN)/pytest tests/flights -m realtime

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.flight: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[test]"
	touch $@ .venv/.flight

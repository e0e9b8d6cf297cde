PYTHON ?= python3
BIN := .venv/bin
FLIGHTS := tests/flights tests/sitl/autopilots tests/sitl/hosts tests/sitl/testing

.PHONY: fly test regression reference sabotage

fly: .venv/.flight
	$(BIN)/spinhold-sitl fly

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2 -m "not regression"

regression: .venv/.test
	$(BIN)/pytest -n 2 $(FLIGHTS) -m "not realtime"
	$(BIN)/pytest $(FLIGHTS) -m realtime

reference: .venv/.test
	$(BIN)/python -m tests.reference.renew

sabotage: .venv/.test
	$(BIN)/python -m tests.sabotage.run

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.flight: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[test]"
	touch $@ .venv/.flight

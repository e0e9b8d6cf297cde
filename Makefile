PYTHON ?= python3
BIN := .venv/bin
UNITS := tests/companion/estimation tests/companion/control tests/companion/supervision tests/sitl/physics

# Many tests start a process, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: fly test kernels units regression reference sabotage results

fly: .venv/.flight
	$(BIN)/spinhold-sitl fly

# The flights' kernels compile on one core, while the other does all that needs none of them.
test: .venv/.test
	$(MAKE) -j 2 kernels units
	$(BIN)/pytest -n 2 --dist worksteal -m "not regression" $(UNITS:%=--ignore=%)

kernels: .venv/.test
	$(BIN)/spinhold compile
	$(BIN)/python -m tests.flights.warm_up

units: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -m "not regression" $(UNITS)

# The real-time tests run even if one of the others has failed.
regression: .venv/.test
	$(BIN)/pytest -n 2 --dist worksteal -m "not realtime"; others=$$?; \
	$(BIN)/pytest -m realtime && exit $$others

reference: .venv/.test
	$(BIN)/python -m tests.reference.renew

sabotage: .venv/.test
	$(BIN)/python -m tests.sabotage.run

# ARGS="--help" lists the options.
results: kernels .venv/example/my_lab.py
	PYTHONPATH=.venv/example $(BIN)/python -m results $(ARGS)

.venv/example/my_lab.py: examples/research/my_lab.py examples/research/pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-deps --upgrade --target .venv/example ./examples/research

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.flight: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e ".[test]"
	touch $@ .venv/.flight

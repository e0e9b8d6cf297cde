"""Compiles the simulator's kernels once, before each of pytest's workers would."""

from sitl.flight import fly
from tests.flights.flying import SEED, scenario

if __name__ == "__main__":
    fly(scenario("task=land realism=field altitude_m=2"), SEED)

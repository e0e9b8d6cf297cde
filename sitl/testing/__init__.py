"""Scenario files as regression tests, for `spinhold-sitl test` and for pytest."""

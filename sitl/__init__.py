"""The simulator, its two autopilots, campaigns and benchmarks."""

from spinhold import aliases

aliases.install()

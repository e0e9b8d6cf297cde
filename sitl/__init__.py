"""The simulator, its two autopilots, campaigns and benchmarks."""

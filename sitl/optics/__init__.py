"""The ground as the simulated cameras and the range sensor see it."""

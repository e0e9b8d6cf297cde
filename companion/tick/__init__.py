"""The core's work for one IMU sample: four stages, each with its own state and guard, and their order."""

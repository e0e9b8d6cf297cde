"""Whether a vehicle and its board are fit, and the setting up of the board."""

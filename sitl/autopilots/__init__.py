"""The autopilots that a flight can run on."""

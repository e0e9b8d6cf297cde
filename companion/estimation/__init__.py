"""Attitude, position and velocity from the sensors."""

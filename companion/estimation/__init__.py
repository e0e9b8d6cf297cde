"""Attitude, position and velocity from the sensors, and calibration from recordings."""

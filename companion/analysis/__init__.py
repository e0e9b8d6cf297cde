"""Replay, calibration and reports, from recordings."""

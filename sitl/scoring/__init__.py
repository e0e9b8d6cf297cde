"""Judges a flight on the truth."""

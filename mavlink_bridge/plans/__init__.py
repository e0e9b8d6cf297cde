"""Missions, fences and rally points, from files and from the board."""

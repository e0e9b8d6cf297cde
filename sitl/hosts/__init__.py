"""Runs the companion beside the simulator, and carries its link and its images."""

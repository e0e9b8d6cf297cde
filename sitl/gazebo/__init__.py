"""Gazebo in place of our physics, sensors and camera, with PX4's own bridge and its X500."""

"""Puts the parts of a flight together, and steps them."""

from sitl.world.truth import Contact, Truth
from sitl.world.world import DEFAULT_HOME, World

__all__ = ["DEFAULT_HOME", "Contact", "Truth", "World"]

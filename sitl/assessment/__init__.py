"""Flies an owner's configuration, and says what it can be trusted with."""

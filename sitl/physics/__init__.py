"""The true vehicle and the air."""

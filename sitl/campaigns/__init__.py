"""Many flights, and their statistics."""

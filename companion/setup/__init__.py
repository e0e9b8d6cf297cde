"""From what an owner has, to a vehicle's file."""

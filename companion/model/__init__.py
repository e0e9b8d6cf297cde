"""The vehicle: its file, what is learned about it, and the tuning that follows from it."""

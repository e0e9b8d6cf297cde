"""The built-in board: a small stand-in that speaks PX4's MAVLink, so that nothing has to be installed."""

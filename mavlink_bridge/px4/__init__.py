"""What is particular to PX4: its parameters, modes, streams and motor commands."""

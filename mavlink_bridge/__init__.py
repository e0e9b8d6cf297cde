"""All that knows MAVLink or PX4."""

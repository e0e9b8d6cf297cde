"""All that knows MAVLink or PX4."""

from spinhold import aliases

aliases.install()

"""What flies: the pure core, and the devices, logs and launcher around it."""

from spinhold import aliases

aliases.install()

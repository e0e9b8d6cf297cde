"""Bytes and time: MAVLink's framing, the transport, the clock and the link's health."""

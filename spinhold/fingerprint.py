"""Tells one state of the source from another, so that a stored result can say which code made it."""

import functools
import hashlib
from pathlib import Path

FLIGHT_PACKAGES = ("spinhold", "mavlink_bridge", "companion")


@functools.cache
def code_fingerprint(packages: tuple[str, ...] = (*FLIGHT_PACKAGES, "sitl")) -> str:
    """Of the source, when this process first asked."""
    root = Path(__file__).parents[1]
    files = [path for package in packages for path in sorted((root / package).rglob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]

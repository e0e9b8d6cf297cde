"""Runs the product's own commands, as a user would."""

import socket
import subprocess
import sys

from spinhold.errors import InputError


def sitl_line(*words: object) -> list[str]:
    return [sys.executable, "-m", "sitl.cli", *map(str, words)]


def output_of(line: list[str], timeout_s: float | None = None) -> str:
    done = subprocess.run(line, capture_output=True, text=True, timeout=timeout_s)
    if done.returncode:
        raise InputError("".join(done.stderr.splitlines()[-1:]) or f"exit status {done.returncode}")
    return done.stdout


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])

"""The three commands that read logs, which release 0.1 offered from one module."""

from companion.cli.calibrate import calibrate
from companion.cli.replay import replay
from companion.cli.report import report

__all__ = ["calibrate", "replay", "report"]

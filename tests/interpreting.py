"""Runs the compiled step as the Python that it is compiled from, where a patch can reach its methods."""

from companion.runtime.step import Step
from companion.tick.sequence import Tick


def interpret(monkeypatch):
    for kind in (Step, Tick):
        monkeypatch.setattr(kind, "run", getattr(kind.run, "py_func", kind.run))

"""`make sabotage`: breaks each safety behaviour in turn, and checks that its test then fails.

Nothing on disk changes. Each breakage is made in a process of its own, where the step runs as Python.
"""

import inspect
import os
import pkgutil
import signal
import sys
import textwrap
from contextlib import redirect_stdout
from io import StringIO

import pytest

from tests.interpreting import interpret
from tests.sabotage.breakages import BREAKAGES

_MOST_S = 300  # a broken flight may never end, and that counts as a miss


def broken(breakage):
    """The class, the method's name, and the method as the breakage leaves it."""
    owner, _, name = breakage.method.rpartition(".")
    kind = pkgutil.resolve_name(owner)
    function = getattr(vars(kind)[name], "fget", vars(kind)[name])
    source, names = textwrap.dedent(inspect.getsource(function)), {}
    assert source.count(breakage.old) == 1, f"{breakage.method} no longer has `{breakage.old}` once"
    exec(source.replace(breakage.old, breakage.new), function.__globals__, names)
    return kind, name, names[name]


def _status_of_test(breakage, breaks):
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    signal.alarm(_MOST_S)
    patch, (path, _, words) = pytest.MonkeyPatch(), breakage.test.partition(" ")
    interpret(patch)
    if breaks:
        patch.setattr(*broken(breakage))
    with redirect_stdout(StringIO()):
        os._exit(pytest.main([f"tests/{path}", "-k", words, "-m", "not px4", "-x", "-p", "no:cacheprovider"]))


def main(words):
    """Of those whose behaviour has these words. A test that fails without the breakage proves nothing."""
    missed = 0
    for breakage in (each for each in BREAKAGES if words in each.behaviour):
        statuses = [_status_of_test(breakage, breaks) for breaks in (False, True)]
        caught = statuses == [pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED]
        missed += not caught
        verdict = "caught" if caught else "MISSED" if statuses[0] == pytest.ExitCode.OK else "TEST BROKEN"
        print(f"{verdict}: {breakage.behaviour} ({breakage.test})", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(" ".join(sys.argv[1:])))

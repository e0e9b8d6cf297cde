"""Gives up on compiled code that will not return."""

import multiprocessing
import signal
from collections.abc import Callable
from typing import TypeVar

_Answer = TypeVar("_Answer")


def within(cpu_s: float, call: Callable[[], _Answer]) -> _Answer | None:
    """None if it takes more processor time than that, or dies. It runs in a process that ends itself."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run() -> None:
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, cpu_s)
        sender.send(call())

    child = context.Process(target=run, daemon=True)
    child.start()
    sender.close()
    try:
        answer: _Answer = receiver.recv()
    except EOFError:
        return None
    finally:
        receiver.close()
        child.kill()
        child.join()
    return answer

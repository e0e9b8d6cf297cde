"""Runs many independent jobs, on this computer's cores or on a Dask cluster, and resumes after a stop."""

import fcntl
import json
import multiprocessing
import os
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing, contextmanager
from itertools import takewhile
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, BinaryIO

import cv2
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from spinhold.errors import InputError
from spinhold.folder_lock import locked
from spinhold.threads import limit_library_threads
from spinhold.whole_files import naming

Result = dict[str, Any]
Work = Callable[[Any], Result]

JOURNAL = "journal.jsonl"
_JOURNAL_VERSION = 1
_CONNECT_S = 10


def run_batch(
    work: Work,
    jobs: Mapping[str, Any],
    out: Path,
    identity: Mapping[str, Any],
    workers: int | None = None,
    scheduler: str | None = None,
    enough: Callable[[list[Result]], bool] | None = None,
    label: str = "running",
) -> dict[str, Result]:
    """`work(job)` for each named job, as plain JSON data. `work` must be a module's own function.

    A job that raises or whose process dies gives `{"error": cause}`. Results are journalled in `out` as they
    come, so a later call with the same `identity` runs only the jobs that are missing or gave an error.

    `enough` is shown the first jobs' results, up to one that is not in yet. Once it is content no other job
    begins, and only such a run of results is returned: a quick job must not be likelier to count.
    """
    with locked(out), naming(out / JOURNAL), (out / JOURNAL).open("a+b") as journal:
        results = {
            name: each for name, each in _resume(journal, out, identity).items() if "error" not in each
        }
        todo = {name: job for name, job in jobs.items() if name not in results}

        def unbroken() -> list[str]:
            return list(takewhile(results.__contains__, jobs))

        def wanted() -> bool:
            return not (enough and enough([results[name] for name in unbroken()]))

        todo = todo if wanted() else {}
        finished = (
            _on_cluster(work, todo, scheduler, wanted)
            if scheduler
            else _on_cores(work, todo, workers, wanted)
        )
        counts = (None, len(unbroken())) if enough else (len(jobs), len(jobs) - len(todo))
        with closing(finished), _progress(label, *counts) as advance:
            for name, result in finished:
                _append(journal, {"job": name, "result": result})
                results[name] = result
                advance()
    return {name: results[name] for name in unbroken()}


def _resume(journal: BinaryIO, out: Path, identity: Mapping[str, Any]) -> dict[str, Result]:
    try:
        fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)  # earlier releases lock this, and not the folder
    except BlockingIOError:
        raise InputError(f"{out}: another run is writing here") from None
    header = json.loads(json.dumps({"version": _JOURNAL_VERSION, **identity}))
    journal.seek(0)
    *lines, cut_short = journal.read().split(b"\n")
    results = _parse(lines, out, header)
    journal.truncate(journal.tell() - len(cut_short))
    if not lines:
        _append(journal, header)
    return results


def read_journal(out: Path) -> dict[str, Result]:
    """The results that a run has written there so far."""
    return _parse((out / JOURNAL).read_bytes().split(b"\n")[:-1], out, None)


def _parse(lines: list[bytes], out: Path, header: Mapping[str, Any] | None) -> dict[str, Result]:
    results = {}
    for number, line in enumerate(lines, 1):
        try:
            entry = json.loads(line)
            if number > 1:
                results[entry["job"]] = dict(entry["result"])
            elif header and (
                other := [key for key in {**header, **entry} if entry.get(key) != header.get(key)]
            ):
                raise InputError(f"{out}: holds another run (its {other[0]} differs); choose a new folder")
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{out / JOURNAL}: line {number}: damaged; delete that line") from None
    return results


def _append(journal: BinaryIO, entry: Mapping[str, Any]) -> None:
    journal.write(json.dumps(entry).encode() + b"\n")
    journal.flush()


@contextmanager
def _progress(label: str, total: int | None, done: int) -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    console, of_total = Console(stderr=True), f" of {total}" if total else ""
    if done and total:
        console.print(f"resuming: {done}{of_total} done")
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        disable=not (total or console.is_terminal),
    ) as bar:
        task = bar.add_task(label, total=total, completed=done)

        def advance() -> None:
            bar.advance(task)
            count = int(bar.tasks[0].completed)
            if not console.is_terminal and count != total and count % max((total or 100) // 10, 1) == 0:
                console.print(f"{count}{of_total} done" if total else f"{label}: {count} done")

        yield advance


def _attempt(work: Work, job: Any) -> Result:
    cv2.setNumThreads(0)
    try:
        return json.loads(json.dumps(work(job), default=lambda value: value.tolist()))
    except (Exception, SystemExit) as error:
        return {"error": " ".join(f"{type(error).__name__}: {error}".split())}


def _end_with_parent() -> None:
    """Even if the parent is killed outright, and in the middle of a flight."""

    def watch(parent: BaseProcess) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()


def _on_cores(
    work: Work, jobs: Mapping[str, Any], workers: int | None, wanted: Callable[[], bool]
) -> Generator[tuple[str, Result]]:
    """Each worker is a pool of its own, so that a process's death is charged to the right job."""
    waiting = list(jobs)[::-1]
    running: dict[Future[Result], tuple[str, ProcessPoolExecutor]] = {}
    limit_library_threads()  # for the workers
    with ExitStack() as pools:

        def start(pool: ProcessPoolExecutor | None) -> None:
            pool = pool or pools.enter_context(
                ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _end_with_parent)
            )
            name = waiting.pop()
            running[pool.submit(_attempt, work, jobs[name])] = name, pool

        for _ in range(min(workers or len(os.sched_getaffinity(0)), len(waiting))):
            start(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, pool = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                yield name, {"error": "the worker process died"} if died else future.result()
                if waiting and wanted():
                    start(None if died else pool)
                else:
                    pool.shutdown()


def _on_cluster(
    work: Work, jobs: Mapping[str, Any], scheduler: str, wanted: Callable[[], bool]
) -> Generator[tuple[str, Result]]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'spinhold[cluster]'") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler there: {error}") from None
    with client:
        names = {client.submit(_attempt, work, job, pure=False): name for name, job in jobs.items()}
        for future in distributed.as_completed(names, loop=client.loop):
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = {"error": "the worker process died"}
            except Exception as error:  # not the job's, which `_attempt` catches
                raise InputError(f"--scheduler {scheduler}: the cluster failed: {error!r:.200}") from None
            yield names[future], result
            if not wanted():
                return

import fcntl
import os
import select
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from sitl.campaigns.batch import JOURNAL, run_batch
from spinhold.errors import InputError

IDENTITY = {"campaign": ("squares", 1)}


def square(job):
    """Leaves a mark for each run."""
    folder, number = job
    with Path(folder, "marks").open("a") as marks:
        marks.write(f"{number}\n")
    if number == -1:
        raise ValueError("no\nroot")
    if number == -2:
        os._exit(1)
    if number == -3:
        raise KeyboardInterrupt
    return {"square": np.int64(number) ** 2}


def run(folder, numbers, identity=IDENTITY, **options):
    jobs = {str(number): (str(folder), number) for number in numbers}
    return run_batch(square, jobs, folder, identity, **options)


def test_a_job_that_raises_or_dies_is_a_result_and_the_rest_still_run(tmp_path):
    assert list(run(tmp_path, [-2, -1, 3, 4], workers=2).items()) == [
        ("-2", {"error": "the worker process died"}),
        ("-1", {"error": "ValueError: no root"}),
        ("3", {"square": 9}),
        ("4", {"square": 16}),
    ]


def test_an_interrupted_run_resumes_with_only_the_missing_jobs_and_the_errors(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, [1, -1, 2, -3, 3], workers=1)
    journal = tmp_path / JOURNAL
    journal.write_bytes(journal.read_bytes()[:-5])  # as after a power cut
    results = run(tmp_path, [1, -1, 2, 3], workers=1)
    assert [result.get("square") for result in results.values()] == [1, None, 4, 9]
    assert run(tmp_path, [2, 3]) == {"2": {"square": 4}, "3": {"square": 9}}
    assert (tmp_path / "marks").read_text().split() == ["1", "-1", "2", "-3", "-1", "2", "3"]


def test_a_folder_that_is_anothers_in_use_or_damaged_is_refused(tmp_path):
    run(tmp_path, [])
    with pytest.raises(InputError, match=r"holds another run \(its campaign differs\)"):
        run(tmp_path, [1], {"campaign": "cubes"})
    with (tmp_path / JOURNAL).open("a") as journal:
        fcntl.flock(journal, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="another run is writing here"):
            run(tmp_path, [1])
        journal.write("[]\n")
    with pytest.raises(InputError, match="line 2: damaged"):
        run(tmp_path, [1])


@pytest.mark.regression
def test_a_real_dask_cluster_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=tmp_path,
    ) as cluster:
        results = run(tmp_path, [2, -1, 3], scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 3
    assert results == {"2": {"square": 4}, "-1": {"error": "ValueError: no root"}, "3": {"square": 9}}


def sleep_after_telling(path):
    path.write_text(str(os.getpid()))
    time.sleep(600)


def test_a_worker_ends_with_its_parent(tmp_path, pytestconfig):
    program = (
        f"import sys, pathlib; from {__name__} import run_batch, sleep_after_telling;"
        " out = pathlib.Path(sys.argv[1]); run_batch(sleep_after_telling, {'job': out / 'pid'}, out, {})"
    )
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], cwd=pytestconfig.rootpath) as parent:
        while parent.poll() is None and not ((tmp_path / "pid").exists() and (tmp_path / "pid").read_text()):
            time.sleep(0.05)
        worker = os.pidfd_open(int((tmp_path / "pid").read_text()))
        parent.kill()
    assert select.select([worker], [], [], 60)[0]

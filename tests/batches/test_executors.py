import os
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from dataclasses import replace

import psutil
import pytest

import cytobayes
from cytobayes.api.executors import on_processes
from tests.conftest import need

PATIENCE = 600  # seconds; no test here is about speed


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def test_a_task_that_crashes_its_worker_loses_no_other():
    def square(number):
        return os._exit(1) if number == 2 else 1 // (number != 4) * number**2

    answers = dict(on_processes(2, square, range(7)))
    assert isinstance(answers.pop(2), BrokenExecutor)
    assert isinstance(answers.pop(4), ZeroDivisionError)
    assert answers == {number: number**2 for number in (0, 1, 3, 5, 6)}


def test_a_killed_batch_leaves_no_worker_and_is_picked_up(lab, tmp_path, here):
    out = tmp_path / "out"
    # No main guard, as in most users' scripts.
    (script := tmp_path / "run.py").write_text("import sys, cytobayes\ncytobayes.batch(*sys.argv[1:], jobs=1)\n")
    with subprocess.Popen([sys.executable, script, lab / "batch.toml", out], stderr=subprocess.DEVNULL) as process:
        try:
            until(lambda: process.poll() is not None or list(out.glob(".cytobayes/groups/[!.]*")))
            workers = psutil.Process(process.pid).children()
        finally:
            process.kill()
    assert workers

    def alive(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    until(lambda: not any(map(alive, workers)))
    done = cytobayes.batch(lab / "batch.toml", out, executor=here)
    assert done.reused >= 1
    assert done.fitted == 3 - done.reused
    assert (out / "table.csv").read_bytes() == (lab / "out/table.csv").read_bytes()


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(lab, tmp_path):
    try:
        import distributed
    except ImportError:
        need(False, "Dask is not installed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_port=0, **options) as cluster,
        ThreadPoolExecutor(1) as thread,
    ):
        address = cluster.scheduler_address
        running = thread.submit(cytobayes.batch, lab / "batch.toml", tmp_path, scheduler=address)
        known = cluster.scheduler.workers
        busy = until(lambda: running.done() or next((w for w in list(known.values()) if w.processing), None))
        assert not running.done(), running.result()
        (nanny,) = (nanny for nanny in cluster.workers.values() if nanny.worker_address == busy.address)
        psutil.Process(nanny.pid).kill()
        done = running.result(PATIENCE)
        assert busy.address not in known
    assert (done.fitted, done.problems) == (3, [])
    assert (tmp_path / "table.csv").read_bytes() == (lab / "out/table.csv").read_bytes()


@pytest.mark.parametrize("where", [{"jobs": 0}, {"jobs": 2, "executor": object()}, {"executor": "four"}])
def test_a_wrong_choice_of_workers_is_refused(lab, tmp_path, where):
    with pytest.raises(cytobayes.InputError, match=r"jobs|executor"):
        cytobayes.batch(lab / "batch.toml", tmp_path, **where)


def test_threads_that_fit_side_by_side_give_the_same_table(lab, tmp_path):
    with ThreadPoolExecutor(3) as pool:
        cytobayes.batch(lab / "batch.toml", tmp_path, executor=pool)
    assert (tmp_path / "table.csv").read_bytes() == (lab / "out/table.csv").read_bytes()


def test_a_cluster_with_no_workers_says_so(lab, tmp_path, caplog):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(
            n_workers=0, processes=False, protocol="tcp://", scheduler_port=0, **options
        ) as cluster,
        ThreadPoolExecutor(1) as thread,
    ):
        running = thread.submit(cytobayes.batch, lab / "batch.toml", tmp_path, scheduler=cluster.scheduler_address)
        until(lambda: running.done() or "has no workers" in caplog.text)
        cluster.scale(1)
        assert running.result(PATIENCE).fitted == 3 and "has no workers" in caplog.text


def test_a_worker_that_cannot_see_the_files_says_so(lab, tmp_path):
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, work, task):
            members = tuple(replace(member, path=tmp_path / member.path.name) for member in task.group.members)
            return super().submit(work, replace(task, group=replace(task.group, members=members)))

    with Elsewhere(1) as pool, pytest.raises(cytobayes.InputError, match=r"cannot see it.*same path") as refusal:
        cytobayes.batch(lab / "batch.toml", tmp_path / "out", executor=pool)
    assert "spelling" not in str(refusal.value)

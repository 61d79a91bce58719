"""The server's side of the workers: starting them, handing them tasks, and stopping them."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import psutil

from cytobayes.app.jobs import Job, write_json
from cytobayes.messages import Message

_READY = 2  # workers that wait with their libraries loaded: one to look at the files, and one to run the job
_MOST_AT_ONCE = 4
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _start() -> "subprocess.Popen[str]":
    program = [sys.executable, "-P", "-m", "cytobayes.app.worker", str(os.getpid())]
    environment = _ONE_THREAD | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    # In a session of its own, Ctrl-C reaches only the server, which then stops it.
    pipe = subprocess.PIPE
    return subprocess.Popen(program, stdin=pipe, stdout=pipe, text=True, env=environment, start_new_session=True)


def _kill(worker: "subprocess.Popen[str]") -> None:
    """With the processes that fit detectors for it."""
    helpers: list[psutil.Process] = []
    with suppress(psutil.Error):
        helpers = psutil.Process(worker.pid).children(recursive=True) if worker.poll() is None else []
    for process in (worker, *helpers):
        with suppress(psutil.Error, OSError):
            process.kill()
    worker.wait()


def note_stop(job: Job, key: str) -> None:
    """Say on the job's page why it has no answer."""
    why = Message(key)
    write_json(job.note("refusal.json"), {"cause": why.worded("page", "cause"), "remedy": why.worded("page", "remedy")})


@dataclass
class Work:
    task: str
    steps: list[dict[str, Any]] = field(default_factory=list)  # those that have begun and not ended
    worker: "subprocess.Popen[str] | None" = None
    cancelled: bool = False
    thread: threading.Thread | None = None

    def hear(self, progress: dict[str, Any]) -> None:
        others = [step for step in self.steps if step["description"] != progress["description"]]
        self.steps = others if progress["finished"] else [*others, progress]


class Workers:
    """A job has at most one task that looks at its files, and one that does anything else."""

    def __init__(self, on_answer: Callable[[Job], None]) -> None:
        self._on_answer, self._lock, self._turn = on_answer, threading.Lock(), threading.Semaphore(_MOST_AT_ONCE)
        self._idle = [_start() for _ in range(_READY)]
        self._work: dict[tuple[str, bool], Work] = {}
        self._closed = False

    def work_on(self, job: Job, looking: bool = False) -> Work | None:
        return self._work.get((job.name, looking))

    def submit(self, job: Job, task: str) -> None:
        """Unless such a task is under way."""
        with self._lock:
            if (key := (job.name, task == "look")) not in self._work and not self._closed:
                self._work[key] = work = Work(task)
                if task in ("run", "example"):  # this stays if the whole page is stopped
                    note_stop(job, "job_stopped-page")
                work.thread = threading.Thread(target=self._attend, args=(job, work), daemon=True)
                work.thread.start()

    def cancel(self, job: Job, looking: bool = False) -> None:
        """It returns when the work has stopped."""
        if work := self.work_on(job, looking):
            self._stop(work)
            if work.worker and work.thread:
                work.thread.join()

    def close(self) -> None:
        self._closed = True
        for work in list(self._work.values()):
            self._stop(work)
        for worker in self._idle:
            _kill(worker)

    def _stop(self, work: Work) -> None:
        with self._lock:
            work.cancelled = True
            if work.worker:
                _kill(work.worker)

    def _serve(self, job: Job, work: Work) -> bool:
        """Whether the worker came to the end of the task."""
        with self._lock:
            if work.cancelled:
                return False
            self._idle = [worker for worker in self._idle if worker.poll() is None]
            work.worker = worker = self._idle.pop() if self._idle else _start()
        assert worker.stdin and worker.stdout
        with suppress(OSError, ValueError):
            print(json.dumps([work.task, str(job.folder)]), file=worker.stdin, flush=True)
            while (progress := json.loads(worker.stdout.readline())) is not None:
                work.hear(progress)
            return True
        return False

    def _attend(self, job: Job, work: Work) -> None:
        ended = False
        try:
            with self._turn:
                ended = self._serve(job, work)
            if work.task in ("run", "example") and job.finished:
                job.note("refusal.json").unlink(missing_ok=True)
                self._on_answer(job)
            elif work.task in ("run", "example") and not ended and not self._closed:
                job.clear_outputs()
                note_stop(job, "job_stopped-cancelled" if work.cancelled else "job_stopped-worker")
        finally:
            with self._lock:
                del self._work[job.name, work.task == "look"]
                if work.worker and ended and not work.cancelled and len(self._idle) < _READY:
                    self._idle.append(work.worker)
                elif work.worker:
                    _kill(work.worker)
                    self._idle += [_start()] if len(self._idle) < _READY and not self._closed else []
                work.worker = None

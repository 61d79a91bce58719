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

from cytobayes.api.executors import ONE_THREAD
from cytobayes.app.jobs import Job, write_json
from cytobayes.messages import Message

_MOST_AT_ONCE = 4


def _start(looking: bool) -> "subprocess.Popen[str]":
    program = [sys.executable, "-P", "-m", "cytobayes.app.worker", str(os.getpid()), "look" if looking else "run"]
    environment = ONE_THREAD | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    # In a group of its own, Ctrl-C reaches only the server, which then stops it.
    pipe = subprocess.PIPE
    return subprocess.Popen(program, stdin=pipe, stdout=pipe, text=True, env=environment, process_group=0)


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

    @property
    def looking(self) -> bool:
        return self.task == "look"

    def hear(self, progress: dict[str, Any]) -> None:
        others = [step for step in self.steps if step["description"] != progress["description"]]
        self.steps = others if progress["finished"] else [*others, progress]


class Workers:
    """A job has at most one task that looks at its files, and one that does anything else.

    One worker for each waits with its libraries loaded.
    """

    def __init__(self, on_answer: Callable[[Job], None]) -> None:
        self._on_answer, self._lock, self._turn = on_answer, threading.Lock(), threading.Semaphore(_MOST_AT_ONCE)
        self._idle = {looking: _start(looking) for looking in (True, False)}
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
        for worker in list(self._idle.values()):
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
            ready = self._idle.pop(work.looking, None)
            work.worker = worker = ready if ready and ready.poll() is None else _start(work.looking)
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
                del self._work[job.name, work.looking]
                wanted = work.looking not in self._idle and not self._closed
                if work.worker and ended and wanted and not work.cancelled:
                    self._idle[work.looking] = work.worker
                elif work.worker:
                    _kill(work.worker)
                    self._idle |= {work.looking: _start(work.looking)} if wanted else {}
                work.worker = None

"""Handing tasks to an executor: local processes, a Dask cluster, or the caller's own."""

import logging
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import loky
import psutil

from cytobayes.errors import InputError
from cytobayes.garbage import collect_seldom
from cytobayes.messages import Message
from cytobayes.progress import watch_progress

T = TypeVar("T")
R = TypeVar("R")
Answers = Generator[tuple[T, R | BaseException], None, None]  # each task with its answer or its exception

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_MOST_PROCESSES = 8  # for short tasks; each takes a second or two to start, and 300 MB
_CONNECTING = 15  # seconds
_REMINDER = 60  # seconds between warnings that a cluster has no workers


def _submit_and_collect(executor: Executor, work: Callable[[T], R], waiting: deque[T], room: int) -> Answers[T, R]:
    """Keep up to `room` tasks submitted. If the executor breaks, those not yet submitted stay in `waiting`."""
    running: dict[Future[R], T] = {}
    try:
        while True:
            with suppress(BrokenExecutor):
                while waiting and len(running) < room:
                    future = executor.submit(work, waiting[0])
                    running[future] = waiting.popleft()
            if not running:
                return
            # With no time limit, Windows would not hear Ctrl-C.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                answer = CancelledError() if future.cancelled() else future.exception() or future.result()
                yield running.pop(future), answer
    finally:
        for future in running:
            future.cancel()


def on_executor(executor: Executor, work: Callable[[T], R], tasks: Sequence[T]) -> Answers[T, R]:
    """The answers come as the tasks finish."""
    waiting = deque(tasks)
    yield from _submit_and_collect(executor, work, waiting, len(waiting))
    for task in waiting:
        yield task, BrokenExecutor("the executor takes no more work")


def become_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""

    def watch() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(size: int) -> Iterator[Executor]:
    # The standard library's workers would run the user's script again, unless it has a main guard.
    pool = loky.ProcessPoolExecutor(size, initializer=become_worker, initargs=(os.getpid(),), env=ONE_THREAD)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def on_processes(jobs: int | None, work: Callable[[T], R], tasks: Sequence[T]) -> Answers[T, R]:
    """As `on_executor`. A crash breaks the whole pool, so each task that was in it is tried once more, alone."""
    waiting = deque(tasks)
    while waiting:
        size, suspects = min(jobs or loky.cpu_count(), len(waiting)), []
        with _pool(size) as pool:
            for task, answer in _submit_and_collect(pool, work, waiting, size + 1):
                if isinstance(answer, BrokenExecutor):
                    suspects.append(task)
                else:
                    yield task, answer
        for task in suspects:
            with _pool(1) as pool:
                yield from on_executor(pool, work, [task])


ShareOut = Callable[[Sequence[T], Callable[[], None]], list[R]]  # given the tasks, and what to call after each


def _ready(work: object) -> None:
    """To receive `work`, a process must import all that it needs."""


@contextmanager
def side_by_side(work: Callable[[T], R], cores: int | None = None) -> Iterator[ShareOut[T, R]]:
    """Short tasks, done by this process together with one more on each further core.

    The others start now, and join in when they are ready. A task that one of them fails is done here, so that a crash
    loses nothing, and an exception is raised as if there were no others.
    """
    others = min(cores or loky.cpu_count(), _MOST_PROCESSES) - 1
    with ExitStack() as stack:
        starts: list[tuple[Executor, Future[None]]] = []
        with suppress(OSError, NotImplementedError, AssertionError):  # a sandbox or a daemon may start no process
            for _ in range(others):
                pool = stack.enter_context(_pool(1))
                starts.append((pool, pool.submit(_ready, work)))
        yield partial(_share_out, work, starts)


def _share_out(
    work: Callable[[T], R], starts: list[tuple[Executor, Future[None]]], tasks: Sequence[T], advance: Callable[[], None]
) -> list[R]:
    waiting = deque(range(len(tasks)))
    answers: dict[int, R] = {}
    finished: SimpleQueue[tuple[int, list[R]]] = SimpleQueue()  # a task's place, with its answer if there is one

    def feed(pool: Executor, started: Future[None]) -> None:
        with suppress(BaseException):  # ends when no task is left, or the process has gone
            started.result()
            while True:
                place, answer = waiting.popleft(), []
                try:
                    answer.append(pool.submit(work, tasks[place]).result())
                finally:
                    finished.put((place, answer))

    for start in starts:
        threading.Thread(target=feed, args=start, daemon=True).start()
    while len(answers) < len(tasks):
        try:
            # With no time limit, Windows would not hear Ctrl-C.
            place, answer = (waiting.popleft(), []) if waiting and finished.empty() else finished.get(timeout=1)
        except (IndexError, Empty):
            continue
        with watch_progress(lambda _: None):
            answers[place] = answer[0] if answer else work(tasks[place])
        advance()
    return [answers[place] for place in range(len(tasks))]


def _warn_while_no_workers(client: Any, done: threading.Event) -> None:
    """The batch waits all the same, since many clusters start their workers on demand."""
    while not done.is_set():
        with suppress(Exception):  # a lost scheduler shows in the tasks
            if not client.nthreads():
                logging.getLogger("cytobayes").warning(Message("no_workers", address=client.scheduler.address))
        done.wait(_REMINDER)


def open_executor(executor: Any, scheduler: str | None, stack: ExitStack) -> Executor | None:
    """What the caller chose, ready for tasks until `stack` closes. None stands for local processes."""
    if scheduler is not None:
        executor = stack.enter_context(_dask_client(scheduler))
    if hasattr(executor, "get_executor"):  # a Dask client, which would otherwise take equal calls for one
        done = threading.Event()
        stack.callback(done.set)
        threading.Thread(target=_warn_while_no_workers, args=(executor, done), daemon=True).start()
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError.of("bad_workers-executor", "executor", given=repr(executor))
    return executor


def _dask_client(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError.of("no_dask", address) from None
    try:
        return distributed.Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError.of("no_scheduler", address, detail=str(error)) from None

"""Progress of long work. All of it goes to one callback, which by default writes to standard error."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

_PATIENCE = 1.0  # seconds before a step is mentioned at all
_INTERVAL = 10.0  # seconds between a log's lines on one step


@dataclass(frozen=True)
class Progress:
    """A step as it begins, after each of its items, and as it ends. `total` is None where nothing is counted."""

    description: str
    done: int = 0
    total: int | None = None
    finished: bool = False


_callback: ContextVar[Callable[[Progress], object] | None] = ContextVar("callback", default=None)


@contextmanager
def watch_progress(callback: Callable[[Progress], object]) -> Iterator[None]:
    """Within this block, give `callback` each step's `description`, `done`, `total` and `finished`."""
    token = _callback.set(callback)
    try:
        yield
    finally:
        _callback.reset(token)


class _Console:
    """One step, as a running bar on a terminal and a line now and then in a log. Silent unless the level is INFO."""

    def __init__(self) -> None:
        self.log, self.ended = logging.getLogger("cytobayes"), threading.Event()
        self.thread = threading.Thread(target=self._show, daemon=True)

    def __call__(self, progress: Progress) -> None:
        self.latest = progress
        if progress.finished and self.thread.ident:
            self.ended.set()
            self.thread.join()
        elif not self.thread.ident and not progress.finished and self.log.isEnabledFor(logging.INFO):
            self.thread.start()

    def _show(self) -> None:
        description, total, start = self.latest.description, self.latest.total, time.time()
        if self.ended.wait(_PATIENCE):
            return
        if sys.stderr is not None and sys.stderr.isatty():
            from tqdm import tqdm

            layout = None if total else "{desc} [{elapsed}]"
            with tqdm(desc=description, total=total, unit="", bar_format=layout, leave=False, smoothing=0) as bar:
                bar.start_t = start
                while not self.ended.wait(0.5):
                    bar.n = self.latest.done
                    bar.refresh()
        elif total:
            self.log.info("%s: %d of %d", description, self.latest.done, total)
            while not self.ended.is_set():
                self.ended.wait(_INTERVAL)
                self.log.info("%s: %d of %d", description, self.latest.done, total)
        else:
            self.log.info("%s ...", description)


@contextmanager
def step(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Report a step that may take a while. Yields a function to call after each of its `total` items."""
    callback, progress = _callback.get() or _Console(), Progress(description, total=total)

    def advance() -> None:
        nonlocal progress
        callback(progress := replace(progress, done=progress.done + 1))

    callback(progress)
    try:
        yield advance
    finally:
        callback(replace(progress, finished=True))

"""Making sure that Ctrl-C is heard.

Python raises `KeyboardInterrupt` wherever it happens to be. Inside a finaliser, or under a library's bare `except`,
it is dropped and the work goes on. So the request is also noted, and raised again before anything is kept.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Listener:
    heard = False

    def __call__(self, *_: Any) -> None:
        self.heard = True
        raise KeyboardInterrupt

    def check(self) -> None:
        if self.heard:
            raise KeyboardInterrupt


@contextmanager
def heeding_interrupts() -> Iterator[None]:
    """End in `KeyboardInterrupt` if one was raised inside, or in an enclosing block.

    A handler that the caller's program has set is left alone.
    """
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    listener = next((handler for handler in handlers.values() if isinstance(handler, _Listener)), _Listener())
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number, handler in handlers.items() if handler is signal.default_int_handler and in_main_thread]
    for number in taken:
        signal.signal(number, listener)
    try:
        listener.check()
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.default_int_handler)
        listener.check()

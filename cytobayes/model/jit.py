"""Numba compilation, cached per user."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from cytobayes.locations import cache_folder

_KERNELS = Path(__file__).parent  # the lowest layer of the package, so that all that a kernel imports is here too

# No C callback is ever made from these functions, and building its wrapper takes time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


@functools.cache
def _folder() -> Path | None:
    """A cache for this state of all the sources under `_KERNELS`.

    Numba watches only a function's own file, yet compiles into it the functions and constants that it imports.
    """
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, _KERNELS.rglob("*.py"))):
        digest.update(path.read_bytes())
    return cache_folder(f"numba/{numba.__version__}-{digest.hexdigest()[:16]}")


class _OptionalCache(FunctionCache):
    """A cache only saves time, so a full disk under it, or a damaged file in it, must stop nothing."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise any error
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on the first call, and keep the result if there is anywhere to keep it."""
    if not function.__module__.startswith(f"{__package__}."):
        raise ValueError(f"{function.__module__} is outside {__package__}, where the cache would not follow it")
    compiled: Any = numba.njit(function, **_OPTIONS)
    if folder := _folder():
        config: Any = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)  # Numba takes the place in no other way
        try:
            with suppress(RuntimeError):  # it could make no folder there
                compiled._cache = _OptionalCache(function)
        finally:
            config.CACHE_DIR = before
    return compiled

"""Numba compilation, cached per user."""

import functools
import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from cytobayes.locations import PACKAGE, cache_folder

# No C callback is ever made from these functions, and building its wrapper takes time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


@functools.cache
def _fingerprint(module: str) -> str:
    """Of a module of this folder and those that it imports. Numba itself watches only a function's own file."""
    path = PACKAGE / "model" / f"{module}.py"
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    if "\n@jit" not in source:
        return ""
    imports = re.findall(r"^from cytobayes\.model(?:\.(\w+) import| import (.*))", source, re.MULTILINE)
    names = [name for one, several in imports for name in re.findall(r"\w+", one or several)]
    return hashlib.sha256("".join([source, *map(_fingerprint, names)]).encode()).hexdigest()[:16]


@functools.cache
def _folder(module: str) -> Path | None:
    return cache_folder(f"numba/{numba.__version__}-{module}-{_fingerprint(module)}")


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
    compiled: Any = numba.njit(function, **_OPTIONS)
    if folder := _folder(function.__module__.rpartition(".")[2]):
        config: Any = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)  # Numba takes the place in no other way
        try:
            with suppress(RuntimeError):  # it could make no folder there
                compiled._cache = _OptionalCache(function)
        finally:
            config.CACHE_DIR = before
    return compiled

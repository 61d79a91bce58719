"""The netCDF library, kept away from what it cannot survive: a failed write, a second thread, a damaged file."""

import faulthandler
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

Groups = Mapping[str, xr.Dataset]
Content = tuple[dict[str, xr.Dataset], dict[str, Any]]  # the groups, and the root's attributes

_LIBRARY = threading.Lock()  # it is not safe in threads
_LONGEST_CHARACTERS = 60_000  # netCDF4 before 1.7.5 cannot keep a character attribute of 64 KiB in memory
# A reading that takes longer than this has hung. An intact result of 4 MB is read in a tenth of a second.
_PATIENCE, _BYTES_A_SECOND = 4.0, 10e6
_STARTED = b"reading\n"


class UnreadableError(Exception):
    """The library refused some bytes, or hung or crashed on them."""


def set_attributes(file: netCDF4.Dataset, attributes: Mapping[str, str | int]) -> None:
    for name, value in attributes.items():
        if isinstance(value, str) and len(value) > _LONGEST_CHARACTERS:
            file.setncattr_string(name, value)
        else:
            file.setncattr(name, value)


def _small(name: str, group: xr.Dataset) -> dict[Any, dict[str, Any]]:
    """An encoding that loses nothing. It takes time, so only the many channels of an instrument get it.

    Doubles that hold no more than singles are stored as singles. The groups whose values repeat are compressed.
    """
    encoding = {}
    for key, variable in group.variables.items():
        if variable.size > 100 and variable.dtype.kind in "fi":
            with np.errstate(over="ignore"):
                exact = np.array_equal(variable.values, variable.values.astype(np.float32), equal_nan=True)
            own: dict[str, Any] = {"dtype": "float32"} if exact and variable.dtype.kind == "f" else {}
            repeats = name.endswith("/ridge") or variable.dtype.kind == "i"
            encoding[key] = own | ({"zlib": True, "complevel": 1, "shuffle": True} if repeats else {})
    return encoding


def _leaves(parent: netCDF4.Dataset) -> Iterator[netCDF4.Group]:
    for group in parent.groups.values():
        yield from _leaves(group) if group.groups else [group]


def _loaded(group: netCDF4.Group) -> xr.Dataset:
    store = NetCDF4DataStore(group)
    data = xr.open_dataset(store, engine="store", decode_times=False, decode_timedelta=False).load().drop_encoding()
    singles = [name for name, variable in data.variables.items() if variable.dtype == np.float32]
    return data.assign({name: data.variables[name].astype(float) for name in singles}) if singles else data


class _Deferred:
    """Keeps the values back until all variables are defined: each write after a definition rewrites the whole index."""

    def __init__(self) -> None:
        self.waiting: list[tuple[Any, Any]] = []

    def add(self, source: Any, target: Any) -> None:
        self.waiting.append((target, source))


def to_bytes(groups: Groups, attributes: Mapping[str, str | int]) -> bytes:
    """A whole file. HDF5 cannot recover from a failed write, so it is made in memory."""
    with _LIBRARY:
        file = netCDF4.Dataset("result.nc", "w", memory=0)
        try:
            set_attributes(file, attributes)
            values = _Deferred()
            for name, group in groups.items():
                store = NetCDF4DataStore(file.createGroup(name), mode="w")
                group.dump_to_store(store, writer=values, encoding=_small(name, group) if "/" in name else None)
            for target, source in values.waiting:
                target[...] = source
        finally:
            content = file.close()
    return bytes(content)


@contextmanager
def created(path: Path) -> Iterator[netCDF4.Dataset]:
    """A new file on disk, for a table too large to be made in memory. A failed write is an `OSError`."""
    # Latin-1 hands the name's bytes on as they are, whatever the system could make of them.
    name = os.fsencode(path).decode("latin-1")
    try:
        with _LIBRARY, netCDF4.Dataset(name, "w", encoding="latin-1") as file:
            yield file
    except RuntimeError as error:
        raise OSError(str(error)) from error


def from_bytes(content: bytes) -> Content:
    """For bytes that are known to be intact."""
    try:
        with _LIBRARY, netCDF4.Dataset("result.nc", memory=content) as file:
            groups = {group.path.removeprefix("/"): _loaded(group) for group in _leaves(file)}
            attributes = {name: file.getncattr(name) for name in file.ncattrs()}
    except Exception as error:  # damage can surface as any error at all
        raise UnreadableError(str(error)) from error
    for group in groups.values():
        group.set_close(None)
    return groups, {name: v.item() if isinstance(v, np.generic) else v for name, v in attributes.items()}


def from_doubtful_bytes(content: bytes) -> Content:
    """Read in a process of its own. On some damage HDF5 crashes, or spins so that even Ctrl-C goes unheard."""
    program = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    child = subprocess.run(program, input=content, capture_output=True, env=environment, check=False)
    _, started, answer = child.stdout.partition(_STARTED)
    if not started:
        raise OSError(f"the process that reads it did not start: {child.stderr.decode(errors='replace')[-200:]}")
    if child.returncode:
        raise UnreadableError("the netCDF library hangs or crashes on it")
    read = pickle.loads(answer)
    if isinstance(read, UnreadableError):
        raise read
    return read


def _serve() -> None:
    """The other side of `from_doubtful_bytes`. Its watchdog needs neither Python's lock nor a living parent."""
    content = sys.stdin.buffer.read()
    from_bytes(to_bytes({"trial": xr.Dataset(coords={"x": [0]})}, {}))  # so that no import counts as reading time
    sys.stdout.buffer.write(_STARTED)
    sys.stdout.buffer.flush()
    faulthandler.dump_traceback_later(_PATIENCE + len(content) / _BYTES_A_SECOND, exit=True)
    read: Content | UnreadableError
    try:
        read = from_bytes(content)
    except UnreadableError as error:
        read = error
    faulthandler.cancel_dump_traceback_later()
    pickle.dump(read, sys.stdout.buffer)
    sys.stdout.buffer.flush()
    os._exit(0)  # after an error, the library may also crash as it shuts down

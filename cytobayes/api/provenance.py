"""What a result records so that it can be traced and made again."""

import platform
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import TypeVar

from cytobayes.inference.stored import Stored
from cytobayes.io.input_files import InputFile
from cytobayes.io.schema import Config
from cytobayes.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "xarray")

S = TypeVar("S", bound=Stored)


@cache
def _environment() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in _LIBRARIES}}


def with_provenance(stored: S, config: Config, inputs: Iterable[InputFile], command: str) -> S:
    return stored.recording(
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        command=command,
        settings=config.model_dump(mode="json", exclude={"truth", "experiment"}),
        inputs=tuple(inputs),
        versions={"cytobayes": __version__, **stored.record.versions, **_environment()},
    )

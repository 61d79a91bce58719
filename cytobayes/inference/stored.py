"""What every kind of result shares: groups of draws, and a record of how they were made."""

import html
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from cytobayes.errors import Notice
from cytobayes.io import whereabouts
from cytobayes.io.output import atomic
from cytobayes.io.results import as_tree, result_bytes
from cytobayes.io.source import PathName


@dataclass(frozen=True, repr=False, eq=False)
class Stored(ABC):
    groups: Mapping[str, xr.Dataset]
    record: Mapping[str, Any]
    path: Path | None = None  # the file that it was read from

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def tree(self) -> xr.DataTree:
        return as_tree(self.groups, self.record)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return tuple(Notice(**entry) for entry in self.record["warnings"])

    @property
    def passed(self) -> bool:
        """Whether the sampler's diagnostics were met."""
        return bool(self.record["diagnostics"]["passed"])

    def to_arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version on import
            import arviz
        return arviz.InferenceData.from_datatree(self.tree) if arviz.__version__.startswith("0.") else self.tree

    def protected(self, out: PathName | None) -> list[Path]:
        """The files that an output named `out` must not replace: this result's, and its inputs wherever they are."""
        return [*filter(None, [self.path]), *whereabouts.protected(self.record["inputs"], self.path, out)]

    def as_bytes(self, path: PathName) -> bytes:
        """Its file, for when that is to lie at `path`."""
        inputs = whereabouts.located(self.record["inputs"], self.path, path)
        return result_bytes(self.groups, {**self.record, "inputs": inputs})

    def save(self, path: PathName, force: bool = False) -> None:
        """Write a netCDF file, whole or not at all. A file is replaced only with `force`, and an input never."""
        with atomic(path, force, whereabouts.protected(self.record["inputs"], self.path, path)) as temporary:
            temporary.write_bytes(self.as_bytes(path))

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""

    @abstractmethod
    def text(self, warnings: bool = True) -> str:
        """What the command prints otherwise."""

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

"""What every kind of result shares: groups of draws, and a record of how they were made."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import xarray as xr

from cytobayes.errors import Notice
from cytobayes.inference.record import Record, SampledRecord
from cytobayes.io.codec import encode
from cytobayes.io.input_files import protected
from cytobayes.io.netcdf import Groups
from cytobayes.io.output import atomic
from cytobayes.io.results import as_tree, result_bytes
from cytobayes.io.source import PathName
from cytobayes.io.text import Printable


@dataclass(frozen=True, repr=False, eq=False)
class Stored(Printable):
    groups: Groups
    record: Record
    path: Path | None = None  # the file that it was read from

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def tree(self) -> xr.DataTree:
        return as_tree(self.groups, encode(self.record))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.record.warnings

    @property
    def passed(self) -> bool:
        """Whether the sampler's diagnostics were met, where there was one."""
        return not isinstance(self.record, SampledRecord) or self.record.diagnostics.passed

    @property
    def failure(self) -> list[Notice]:
        """The warning that they were not, if there is one."""
        return [notice for notice in self.warnings if notice.code == "diagnostics_failed"]

    @property
    def source(self) -> str:
        """How a refusal names it."""
        return str(self.path or "the result")

    def recording(self, **facts: Any) -> Self:
        """A copy with these fields of its record changed."""
        return replace(self, record=replace(self.record, **facts))

    def to_arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version on import
            import arviz
        return arviz.InferenceData.from_datatree(self.tree) if arviz.__version__.startswith("0.") else self.tree

    def protected(self, out: PathName | None) -> list[Path]:
        """The files that an output named `out` must not replace: this result's, and its inputs wherever they are."""
        return [*filter(None, [self.path]), *protected(self.record.inputs, self.path, out)]

    def as_bytes(self, path: PathName) -> bytes:
        """Its file, for when that is to lie at `path`."""
        inputs = tuple(file.seen_from(path, self.path) for file in self.record.inputs)
        return result_bytes(self.groups, encode(replace(self.record, inputs=inputs)))

    def save(self, path: PathName, force: bool = False) -> None:
        """Write a netCDF file, whole or not at all. A file is replaced only with `force`, and an input never."""
        with atomic(path, force, protected(self.record.inputs, self.path, path)) as temporary:
            temporary.write_bytes(self.as_bytes(path))

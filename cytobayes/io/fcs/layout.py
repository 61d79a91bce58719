"""Where a data set's events lie, and their bytes."""

from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cytobayes.errors import InputError
from cytobayes.io.fcs.encoding import Field
from cytobayes.model.arrays import Ints

BLOCK_BYTES = 4 * 2**20  # read at one time


@dataclass(frozen=True)
class Layout:
    """Where a file's events are, and how each is stored."""

    start: int
    events: int
    fields: tuple[Field, ...]

    @property
    def width(self) -> int:
        return self.fields[-1].offset + self.fields[-1].width

    @property
    def stop(self) -> int:
        """The byte after the last event."""
        return self.start + self.events * self.width

    @property
    def block(self) -> int:
        """The number of events to read at one time."""
        return BLOCK_BYTES // self.width

    def records(self, stream: BinaryIO, path: Path, first: int, stop: int) -> Ints:
        """The bytes of events `first` to `stop`, one a row."""
        size = (min(stop, self.events) - first) * self.width
        stream.seek(self.start + first * self.width)
        raw = stream.read(size)
        if len(raw) < size:
            raise InputError.of("file_shrank", path)
        return np.frombuffer(raw, np.uint8).reshape(-1, self.width)

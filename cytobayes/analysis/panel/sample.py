"""A sample in a panel's detectors, read in pieces so that its size does not matter."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cytobayes.analysis.events.sample import Sample
from cytobayes.analysis.panel.result import Panel
from cytobayes.analysis.panel.tubes import channels_as
from cytobayes.beads.channels import observed_scale
from cytobayes.errors import InputError, Notice
from cytobayes.io.fcs import FcsFile
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats

SURVEYED = 20_000  # the first events, which show where values pile up, and whether a dye lacks its control

Columns = tuple[Sample, ...]


@dataclass(frozen=True)
class PanelSample:
    used: Columns  # one for each channel that the panel uses
    spare: dict[int, Sample]  # those of the others that it has at the controls' settings, by their place in the panel
    scatter: Columns | None  # those of the gate; None if it lacks them
    ceilings: Floats  # of the used channels
    warnings: tuple[Notice, ...]

    def __len__(self) -> int:
        return len(self.used[0])

    def pieces(self, size: int) -> Iterator[tuple[slice, Floats, Floats]]:
        """The rows, their signals and their scatter."""
        for start in range(0, len(self), size):
            rows = slice(start, min(start + size, len(self)))
            values = read((*self.used, *(self.scatter or ())), rows)
            yield rows, values[:, : len(self.used)], values[:, len(self.used) :]


def read(columns: Columns, rows: slice) -> Floats:
    """(event, column), in one pass over a file."""
    if isinstance(file := columns[0].source, FcsFile):
        return file.columns([one.channel for one in columns if one.channel], rows.start, rows.stop)
    return np.array([one.source.signal[rows] for one in columns if not isinstance(one.source, FcsFile)]).T


def _ungated(panel: Panel, scatter: Columns | None) -> list[Notice]:
    names = [channel.name for channel in panel.record.gate.channels]
    return [Notice.of("no_gate-sample", channels=names)] if scatter is None else []


def fcs_in_panel(panel: Panel, file: FcsFile) -> PanelSample:
    record, used = panel.record, panel.arrays["used"].values
    origin = f"the controls of {panel.path.name}" if panel.path else "the panel's controls"
    channels = channels_as(file, [one for one, yes in zip(record.detectors, used, strict=True) if yes], origin, record)
    spare = {}
    for place in np.flatnonzero(~used).tolist():
        with suppress(InputError):
            spare[place] = Sample(file, channels_as(file, [record.detectors[place]], origin, record)[0])
    gated = record.gate.channels_in(file)
    scatter = None if gated is None else tuple(Sample(file, channel) for channel in gated)
    first = file.columns(channels, 0, SURVEYED).T
    ceilings = np.array([observed_scale(values, one.scale).upper for values, one in zip(first, channels, strict=True)])
    warnings = (*file.warnings, *_ungated(panel, scatter))
    return PanelSample(tuple(Sample(file, channel) for channel in channels), spare, scatter, ceilings, warnings)


def table_in_panel(panel: Panel, column: Callable[[str], Sample]) -> PanelSample:
    """`column` gives the table's column of a name. A table states no scale, so it has the controls' ceilings."""
    used, spare, scatter = tuple(map(column, panel.channels_used)), {}, None
    for one in (one for one in used if one.compensated):
        raise InputError.of(
            "panel_compensated", one.name, channel=one.channel_name, evidence=Message("compensation-name")
        )
    others = used[0].source.others if not isinstance(used[0].source, FcsFile) else {}
    for place, detector in enumerate(panel.record.detectors):
        if detector.name in others and detector.name not in panel.channels_used:
            spare[place] = column(detector.name)
    with suppress(InputError):
        scatter = tuple(column(channel.name) for channel in panel.record.gate.channels)
    warnings = (*used[0].source.warnings, Notice.of("panel_table"), *_ungated(panel, scatter))
    return PanelSample(used, spare, scatter, panel.arrays["ceiling"].values[panel.arrays["used"].values], warnings)

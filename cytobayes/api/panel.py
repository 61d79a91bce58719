"""`panel`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cytobayes.analysis.instrument.record import Sharing
from cytobayes.analysis.instrument.result import Instrument
from cytobayes.analysis.panel.build import build_panel
from cytobayes.analysis.panel.detector_noise import Beads
from cytobayes.analysis.panel.result import Panel
from cytobayes.api import settings
from cytobayes.api.load import opened
from cytobayes.api.provenance import with_provenance
from cytobayes.api.sources import files_in
from cytobayes.errors import InputError, explained_by
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.config import config_warnings
from cytobayes.io.fcs import FcsFile, read_fcs
from cytobayes.io.input_files import InputFile
from cytobayes.io.output import check_output
from cytobayes.io.schema import Config
from cytobayes.io.source import PathName, is_result
from cytobayes.io.tables import is_table


def _name_and_path(item: PathName) -> tuple[str | None, Path]:
    """Of `NAME=FILE`. A file whose own name has that sign is taken as it is."""
    name, sign, path = os.fspath(item).partition("=")
    return (name, Path(path).expanduser()) if sign and not Path(item).exists() else (None, Path(item))


def _by_dye(given: Sequence[tuple[str | None, Path]], unstained: Path | None) -> dict[str, Path]:
    """A folder stands for its FCS files. The unstained one may be among them, as a shell's * would list it too."""
    controls: dict[str, Path] = {}
    for stated, place in given:
        for path in files_in([place], []) if stated is None else [place]:
            if unstained is not None and stated is None and os.path.realpath(path) == os.path.realpath(unstained):
                continue
            stem = path.name if path.suffix[1:].isdigit() else path.stem  # as in Data.001
            name = (stem if stated is None else stated).strip().encode(errors="replace").decode()
            if not name:
                raise InputError.of("dye_name_empty", path)
            if name in controls:
                raise InputError.of("dye_name_twice", path, name=name, other=controls[name])
            controls[name] = path
    if not controls:
        raise InputError.of("no_control", "the inputs")
    return controls


def _control(path: Path, config: Config) -> FcsFile:
    if is_result(path) or (path.is_file() and is_table(path)):
        raise InputError.of("control_not_fcs", path)
    return read_fcs(path, config.data_set)


def _beads(given: Stored | PathName) -> Beads:
    if not isinstance(given, Stored) and Path(given).is_file() and not is_result(given):
        raise InputError.of("panel_beads-kind", given)
    stored = opened(given)
    if isinstance(stored, Instrument):
        return Beads(stored.source, stored.channels, stored.record.shared)
    if isinstance(stored, Result):
        return Beads(stored.source, {stored.record.channel: stored}, Sharing())
    raise InputError.of("panel_beads-kind", stored.source)


def panel_from(
    controls: Mapping[str, Path], unstained: Path | None, beads: Stored | PathName | None, config: Config
) -> Panel:
    files = {dye: _control(path, config) for dye, path in controls.items()}
    blank = None if unstained is None else _control(unstained, config)
    return build_panel(files, blank, None if beads is None else _beads(beads), config)


def panel(
    controls: PathName | Sequence[PathName] | Mapping[str, PathName],
    *,
    unstained: PathName | None = None,
    beads: Stored | PathName | None = None,
    channels: Sequence[str] | None = None,
    gate: Mapping[str, tuple[float, float]] | None = None,
    data_set: int | None = None,
    lab: Mapping[str, Any] | None = None,
    out: PathName | None = None,
    force: bool = False,
    command: str = "cytobayes.panel(...) in Python",
) -> Panel:
    """Estimate the spillover, the autofluorescence and the spreading of several dyes, for `events` to unmix samples.

    `controls` are FCS files with one dye each, or their folder. A dye has its file's name, unless it is given as
    "NAME=FILE" or in a mapping. A TOML config among them may set `channels`, `gate`, `data_set` and `lab`.
    `unstained` holds the sample's particles with no dye; without it, the controls' own negatives serve.

    `beads` is a calibration of the same detectors. It predicts the instrument's part of the spreading, gives bright
    events their limits, and lends its assigned units. `channels` leaves out all other detectors.
    """
    given: list[tuple[str | None, Path]]
    if isinstance(controls, Mapping):
        given = [(str(name), Path(path)) for name, path in controls.items()]
    elif all(map(settings.is_path, items := settings.as_items(controls))):
        given = list(map(_name_and_path, items))
    else:
        raise InputError.of("control_not_fcs", "the controls")
    options = {"channels": channels, "gate": gate, "data_set": data_set, "lab": lab}
    config, _, configs = settings.resolve([path for _, path in given if settings.is_config(path)], options)
    blank = None if unstained is None else Path(unstained)
    by_dye = _by_dye([pair for pair in given if not settings.is_config(pair[1])], blank)
    calibration = beads.path if isinstance(beads, Stored) else None if beads is None else Path(beads)
    if out is not None:
        check_output(out, force, [*by_dye.values(), *configs, *filter(None, [blank, calibration])])
    with explained_by(garbled := config_warnings(configs)):
        built = panel_from(by_dye, blank, beads, config)
    inputs = [InputFile.of(path, "control") for path in by_dye.values()]
    inputs += [InputFile.of(path, "config") for path in configs] + ([InputFile.of(blank, "unstained")] if blank else [])
    if beads is not None:
        in_memory = InputFile("a calibration in memory", None, "calibration", "")
        inputs.append(InputFile.of(calibration, "calibration") if calibration else in_memory)
    built = built.recording(warnings=(*garbled, *built.warnings), options=settings.overridden(options))
    built = with_provenance(built, config, inputs, command)
    if out is not None:
        built.save(out, force)
    return built

"""The picture that `--plot` writes."""

from collections.abc import Sequence

from cytobayes.errors import InputError
from cytobayes.io.output import atomic, check_output
from cytobayes.io.source import PathName
from cytobayes.model.peaks import PeakSet


def save_picture(peak_set: PeakSet, path: PathName | None, force: bool, inputs: Sequence[PathName]) -> None:
    if path is not None:
        from cytobayes.reporting.plots.gates_and_peaks import draw_peak_set

        with atomic(path, force, inputs) as temporary:
            draw_peak_set(peak_set).savefig(temporary, dpi=110)


def check_picture(path: PathName | None, force: bool, inputs: Sequence[PathName]) -> None:
    if path is not None:
        if not str(path).lower().endswith((".png", ".pdf", ".svg")):
            raise InputError.of("picture_format", path)
        check_output(path, force, inputs)

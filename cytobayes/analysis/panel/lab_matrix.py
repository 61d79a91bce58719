"""Our spillover against the matrix that the lab's own software left in the files."""

from collections.abc import Iterator, Sequence

from cytobayes.analysis.panel.record import LabEntry, LabMatrix
from cytobayes.analysis.panel.spillover import Spectrum
from cytobayes.errors import Notice
from cytobayes.io.fcs import FcsFile
from cytobayes.io.fcs.compensation import stated_spillover
from cytobayes.messages import Message
from cytobayes.model.intervals import Estimate

_LEAST_GAP = 0.02  # a matrix that was set by eye is out by a point, and so is ours from dim cells
_SURE = 3.0  # SDs


def lab_matrix(
    files: Sequence[FcsFile],
    dyes: Sequence[str],
    spectra: Sequence[Spectrum],
    own: Sequence[int],
    channels: Sequence[str],
) -> LabMatrix | None:
    """That of the last file to have one, since a matrix is set while the controls are run.

    Only the dyes' own detectors are compared: labs leave the entries of the others at zero.
    """
    stated = [(file, found) for file in files if (found := stated_spillover(file.keywords))]
    if not stated:
        return None
    file, (keyword, names, rows) = max(stated, key=lambda pair: pair[0].acquired)
    places = {d: names.index(channels[d]) for d in own if channels[d] in names}
    entries = []
    for dye, spectrum, p in zip(dyes, spectra, own, strict=True):
        for d in (d for d in places if d != p and p in places):
            theirs, ours = float(rows[places[p], places[d]]), Estimate.normal(spectrum.value[d], spectrum.sd[d])
            differs = abs(theirs - ours.mean) > max(_LEAST_GAP, _SURE * ours.sd)
            entries.append(LabEntry(dye, channels[d], theirs, ours, differs))
    entries.sort(key=lambda entry: -abs(entry.lab - entry.ours.mean))
    return LabMatrix(file.path.name, keyword, tuple(entries)) if entries else None


def lab_matrix_doubts(matrix: LabMatrix | None) -> Iterator[Notice]:
    if matrix and (differing := [entry for entry in matrix.entries if entry.differs]):
        listed = [Message("lab_entry", dye=x.dye, channel=x.channel, ours=x.ours.mean, lab=x.lab) for x in differing]
        yield Notice.of("lab_matrix_differs", keyword=matrix.keyword, entries=listed)

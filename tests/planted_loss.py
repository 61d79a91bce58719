"""Two lots from one real run: its odd and its even events, with light lost in one channel of the second."""

from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs_writer import write_fcs


def write_halves(run, folder, channel, loss, most_events=None):
    file = read_fcs(run)
    values, paths = file.columns(file.channels, 0, most_events), (folder / "old.fcs", folder / "new.fcs")
    settings = {one.name: one.setting for one in file.channels if one.setting}
    for half, path in enumerate(paths):
        columns = {one.name: values[half::2, one.index] for one in file.channels}
        columns[channel] = columns[channel] * (1 - half * loss)
        write_fcs(path, columns, settings=settings)
    return paths

"""Other bead sets, made by leaving out events of a real run."""

from dataclasses import dataclass, field

import numpy as np

from cytobayes.beads import PeakOptions, prepare
from cytobayes.beads.channels import ChannelValues
from cytobayes.io.fcs import FcsFile, read_fcs


@dataclass(frozen=True)
class SomeEvents(FcsFile):
    """A file's keywords and scales, with only some of its events."""

    values: np.ndarray = field(default=None, repr=False, compare=False)

    def columns(self, channels, start=0, stop=None):
        return self.values[start:stop, [channel.index for channel in channels]]


class WholeRun:
    """Every event of a run, doublets and debris too, with the population that it is most like."""

    def __init__(self, path, most_events=12_000):
        self.file = read_fcs(path)
        self.run = run = prepare([self.file], PeakOptions(), name=path.name)
        self.mixture = run.populations.mixture
        assert set(run.populations.multiplicity) == {1}, f"{path} has peaks that are not separate"
        self.values = self.file.columns(self.file.channels, 0, round(most_events * self.file.events / run.gate.kept))
        signals = {
            name: ChannelValues(self.values[:, self.file.find(name).index], column.scale)
            for name, column in run.columns.items()
        }
        labels = self.mixture.label(signals)
        gaps = np.array([column.values for column in signals.values()]) - self.mixture.centre[..., None]
        nearest = np.square(gaps / self.mixture.spread[..., None]).sum(axis=1).argmin(axis=0)
        self.population = np.where(labels >= 0, labels, nearest)

    def keeping(self, shares, rng):
        """The file with this share of each population's events."""
        values = self.values[rng.random(len(self.values)) < np.asarray(shares, float)[self.population]]
        return SomeEvents(**vars(self.file) | {"events": len(values), "values": values})

    def identify(self, channel, mean):
        """The population of the whole run whose centre in this channel is nearest."""
        k = self.mixture.channels.index(channel)
        return int(np.argmin(np.abs(mean - self.mixture.centre[:, k]) / self.mixture.spread[:, k]))

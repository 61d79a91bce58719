import itertools

import numpy as np
import pytest

from cytobayes.beads import PeakOptions, collect, prepare
from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs_writer import write_fcs


class Bench:
    """Makes bead files without the package's own simulator, and finds their peaks."""

    ladder = (5.0, 150.0, 410.0, 1250.0, 3200.0, 8900.0, 25500.0, 54000.0)

    def __init__(self, folder):
        self.folder, self.rng, self.counter = folder, np.random.default_rng(7), itertools.count()

    @staticmethod
    def variance(mean, cv=0.03):
        return 100 + np.abs(mean) + (cv * np.asarray(mean)) ** 2

    def events(self, means=ladder, n=800, *, scatter=True, sizes=None, second=None):
        means = np.asarray(means, float)
        population = self.rng.permutation(np.repeat(np.arange(means.size), n))
        volume = self.rng.normal(1, 0.03, population.size)

        def colour(level):
            return self.rng.normal(level * volume, np.sqrt(self.variance(level, 0)))

        columns = {"FL1-A": colour(means[population])}
        if second is not None:
            columns["FL2-A"] = colour(second * means[population])
        if scatter:
            size = 1.0 if sizes is None else np.asarray(sizes)[population]
            columns["FSC-A"] = 5e4 * size * volume * self.rng.normal(1, 0.03, volume.size)
            columns["SSC-A"] = 2e4 * size * self.rng.normal(1, 0.05, volume.size)
        return columns

    def file(self, columns, **keywords):
        path = self.folder / f"{next(self.counter)}.fcs"
        write_fcs(path, columns, **keywords)
        return read_fcs(path)

    def find(self, *runs, channel="FL1-A", **options):
        options = PeakOptions(**options)
        prepared = [prepare([self.file(columns)], options, name=f"run {i}") for i, columns in enumerate(runs)]
        return collect(prepared, channel, options)

    def errors(self, peaks, means):
        """z-scores of the used peaks' means and variances."""
        found = [(peak, means[peak.population]) for peak in peaks if peak.used]
        z_mean = [(p.mean - m) / np.sqrt(p.variance / p.n_mean) for p, m in found]
        z_variance = [np.log(p.variance / self.variance(m)) / np.sqrt(2 / p.n_variance) for p, m in found]
        return np.array([z_mean, z_variance])

    @staticmethod
    def codes(found):
        return {notice.code for notice in found.warnings}


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)

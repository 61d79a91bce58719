"""Panels to try: halves of the real ones, and simulated ones whose amounts are known."""

from dataclasses import dataclass

import numpy as np

import cytobayes
from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.model.acquisition import simulate_run
from cytobayes.model.dye_simulation import simulate_particles
from cytobayes.model.moments import Parameters
from cytobayes.model.optics import Laser, Optics

# Each real panel's unstained file, and those of its files that are no control.
REAL = {
    "stanford-dyes": (None, ()),
    "proteins": ("blank", ("beads", "rby")),
    "antibodies": ("Unstained", ("sample",)),
    "spectral": ("Unstained", ()),
}


def columns_of(path, rows=slice(None)):
    file = read_fcs(path)
    return dict(zip((channel.name for channel in file.channels), file.columns(file.channels)[rows].T, strict=True))


def rewritten(source, path, rows=slice(None), columns=None, settings=None, keywords=None):
    """A real file with some of its rows, or with other values, settings or keywords."""
    file = read_fcs(source)
    stated = {channel.name: channel.setting for channel in file.channels if channel.setting} | (settings or {})
    kept = {key: file.keywords[key] for key in ("$CYT", "$CYTSN", "SPILL") if key in file.keywords} | (keywords or {})
    ceiling = max(channel.scale.upper for channel in file.channels if channel.name != "Time") + 1
    write_fcs(path, columns or columns_of(source, rows), settings=stated, ceiling=ceiling, keywords=kept)
    return path


def controls_of(data, name):
    """The controls by dye, and the unstained file."""
    unstained, others = REAL[name]
    files = {path.stem: path for path in sorted((data / "panels" / name).glob("*.fcs")) if path.stem not in others}
    return files, files.pop(unstained, None)


@dataclass
class HeldOut:
    """(control, absent dye): the shares of the brightest third whose interval holds zero."""

    unflagged: np.ndarray
    every_event: np.ndarray
    unstained_alone: np.ndarray  # among the unflagged, with the interval of an event that has no dye


def held_out(data, name, folder, built_from=0):
    """Build a panel from one half of each control, and try it on the other."""
    files, unstained = controls_of(data, name)

    def half(path, which):
        middle = read_fcs(path).events // 2
        return rewritten(path, folder / f"{which}-{path.name}", slice(middle, None) if which else slice(middle))

    halves = {dye: half(path, built_from) for dye, path in files.items()}
    panel = cytobayes.panel(halves, unstained=unstained and half(unstained, built_from))
    below, above = panel.arrays["unstained"].sel(score=1.959964).values.T
    shares = []
    for k, (dye, path) in enumerate(files.items()):
        table = cytobayes.events(panel, tried := half(path, 1 - built_from)).table
        signal, clean = columns_of(tried)[panel.record.dyes[dye].channel], (table["flag"] == "").to_numpy()
        mean, lower, upper = (table[[f"{x}:{key}" for x in files]].to_numpy() for key in ("mean", "lower", "upper"))
        ours, plain = (lower <= 0) & (upper >= 0), (mean >= -below) & (mean <= above)
        cases = (ours, clean), (ours, np.ones(len(table), bool)), (plain, clean)
        bright = [holds[among & (signal > np.quantile(signal[among], 2 / 3))] for holds, among in cases]
        shares.append([np.delete(holds.mean(axis=0), k) for holds in bright])
    return HeldOut(*np.moveaxis(shares, 1, 0))


@dataclass
class Bench:
    """A simulated instrument and its dyes. The beads vary little, so that their CV is nearly all the lasers'."""

    lasers: tuple = (Laser(2, 0.015), Laser(2, 0.02))
    dyes: int = 4
    volume_cv: float = 0.003
    seed: int = 0

    def __post_init__(self):
        self.rng, self.optics = np.random.default_rng([16, self.seed]), Optics(self.lasers)
        self.truth = Parameters(8, 50, 0, self.volume_cv**2, sigma_t2=0.1, sigma_s2=1.8, omega=320)
        self.channels = self.optics.channels
        self.names = [f"dye{k + 1}" for k in range(self.dyes)]
        self.own = np.linspace(0, len(self.channels) - 1, self.dyes).round().astype(int)
        beyond = (np.arange(len(self.channels)) - self.own[:, None]) * self.dyes / len(self.channels)
        tails = np.exp(-np.where(beyond > 0, 1.2, -3.5) * beyond)  # long towards the red
        self.spillover = np.where(beyond == 0, 1, tails * self.rng.uniform(0.5, 1, tails.shape))
        self.autofluorescence = self.rng.uniform(20, 120, len(self.channels))

    def columns(self, amounts, beads=False):
        beams = [(list(names), x.cv) for names, x in zip(self.optics.brightness, self.lasers, strict=True)]
        own = self.autofluorescence / 4 if beads else self.autofluorescence
        return simulate_particles(
            self.truth, beams, self.spillover, amounts, self.rng, autofluorescence=own, beads=beads
        )

    def write(self, path, columns, setting=400):
        write_fcs(path, columns, settings=dict.fromkeys(self.channels, setting), keywords={"$CYT": "Bench"})
        return path

    def stained(self, dye, events=6000, level=20_000, spread=0.6, share=0.5):
        amounts = np.zeros((events, self.dyes))
        amounts[:, dye] = (self.rng.random(events) < share) * level * self.rng.lognormal(0, spread, events)
        return amounts

    def controls(self, folder, beads=False, events=6000):
        """The controls by dye, and an unstained tube of cells."""
        tubes = {x: self.stained(k, events, spread=0.05 if beads else 0.6) for k, x in enumerate(self.names)}
        files = {name: self.write(folder / f"{name}.fcs", self.columns(x, beads)) for name, x in tubes.items()}
        return files, self.write(folder / "unstained.fcs", self.columns(np.zeros((events, self.dyes))))

    def calibration(self, folder, **options):
        labels = [0, 150, 400, 1250, 3200, 9000, 25000, 54000]
        run = simulate_run(self.truth, labels, 1, 2000, self.rng, optics=self.optics)
        return cytobayes.fit(self.write(folder / "rainbow.fcs", run), engine="stanli", **options)

    def mixture(self, events=20_000):
        """Each dye is absent, dim or bright, by itself."""
        level = self.rng.choice([0, 100, 15_000], (events, self.dyes))
        return level * self.rng.lognormal(0, 0.5, level.shape), level


def covered(table, names, amounts, levels):
    """The share of the unflagged events' intervals that hold the truth, where a dye is absent, dim and bright."""
    lower, upper = (table[[f"{name}:{end}" for name in names]].to_numpy() for end in ("lower", "upper"))
    holds, clean = (lower <= amounts) & (amounts <= upper), (table["flag"] == "").to_numpy()[:, None]
    return np.array([holds[clean & (levels == level)].mean() for level in np.unique(levels)])

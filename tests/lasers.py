"""Simulated instruments with several lasers, and what their detectors truly share."""

import numpy as np

import cytobayes
from cytobayes.analysis.instrument.sharing import find_sharing
from cytobayes.api.instrument import detector_peaks
from cytobayes.io.config import read_config
from cytobayes.io.schema import Config, Truth

DETECTOR = {"k_a": 8, "B": 50, "B_mean": 0, "sigma_t2": 0.5, "sigma_s2": 1.8, "omega": 320}
LABELS = [150, 400, 1250, 3200, 9000, 25000, 54000]


def truth(volume_cv, lasers, **others):
    """`lasers` has the count of detectors and the CV of each."""
    lasers = [dict(zip(("detectors", "cv", "shared_labelling"), laser, strict=False)) for laser in lasers]
    return {"c": LABELS, **DETECTOR, "sigma_v2": volume_cv**2, "lasers": lasers, **others}


def simulated(folder, truth, seed=1, **experiment):
    """The config that fits the files."""
    experiment = {"events": 1000, "ceiling": 262144} | experiment
    cytobayes.simulate({"truth": truth, "experiment": experiment, "seed": seed}, folder, force=True)
    return read_config(folder / "fit.toml", Config)


def shared_by(config, **options):
    """With the true gains in place of a fit's."""
    found = detector_peaks(config)
    gains = {run.name: np.full(1000, run.gain or 1.0) for run in found.runs}
    return find_sharing(found.runs, found.peak_sets, dict.fromkeys(found.peak_sets, gains), **options)


def factors(truth):
    """For each channel, the CV of each factor that multiplies its light."""
    optics = Truth(**truth).optics
    return {
        name: {"volume": truth["sigma_v2"] ** 0.5, f"laser {i}": laser.cv}
        | {f"dye {k}": dye.cv for k, dye in enumerate(optics.dyes) if name in dye.channels}
        for i, (laser, names) in enumerate(zip(optics.lasers, optics.brightness, strict=True))
        for name in names
    }


def true_groups(truth):
    """The channels that see an uneven dye, and the rest of each laser."""
    by_factor = {}
    for name, own in factors(truth).items():
        by_factor.setdefault(list(own)[-1], []).append(name)
    return set(map(tuple, by_factor.values()))


def true_cv(truth, channels):
    """The root of the mean relative covariance of two of the channels, or of a single one with itself."""
    of = factors(truth)
    pairs = [(a, b) for a in channels for b in channels if a != b or len(channels) == 1]
    return float(np.mean([sum(cv**2 for key, cv in of[a].items() if key in of[b]) for a, b in pairs]) ** 0.5)

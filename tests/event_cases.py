"""Calibrations and samples that the tests of `events` share. Each is fitted once."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import cytobayes
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.model.acquisition import simulate_run
from cytobayes.model.simulation import draw_signal
from tests import cases

INSTRUMENT = {"$CYT": "Simulated 1", "$CYTSN": "A7", "$DATE": "02-MAR-2018"}
# The digital instrument at the end of its ridge where all of `linear` is shot noise.
ALL_SHOT = replace(cases.DIGITAL[0], sigma_s2=2.399, sigma_t2=0.001, B=43.5)
EVEN_LIGHT = {"illumination": 0}  # as these truths have it; test_illumination.py has the other cases


def gain_of(voltage):
    """A photomultiplier's, which is not quite a power law."""
    x = np.log(voltage / 400)
    return float(np.exp(7.5 * x + 0.2 * x**2))


def _fit(*case, events=10_000, background=False, **options):
    return cytobayes.fit(cases.table(*case, events, background=background), engine="stanli", **options)


@cache
def with_background():
    return _fit(*cases.REAL, background=True, baseline="kept", outside=EVEN_LIGHT)


@cache
def strict_and_dim():
    return _fit(*cases.DIM, background=True, baseline="kept", strict=True)


@cache
def beads_alone():
    return _fit(ALL_SHOT, *cases.DIGITAL[1:], outside=EVEN_LIGHT)


@cache
def without_blank():
    return _fit(ALL_SHOT, cases.DIGITAL[1][1:], [1], events=3000, blank=False, labelling="surface")


@cache
def from_files():
    """Beads at 350 V, twice at 400 V with gains 2 % apart, and at 480 V."""
    truth, c, _ = cases.DIGITAL
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for name, voltage, drift in (("low", 350, 1), ("one", 400, 0.99), ("two", 400, 1.01), ("high", 480, 1)):
            columns = simulate_run(truth, c, gain_of(voltage) * drift, 800, rng)
            write_fcs(Path(folder) / f"{name}.fcs", columns, settings={"FITC-A": voltage}, keywords=INSTRUMENT)
        return cytobayes.fit(folder, channel="FITC-A", engine="stanli")


def write_sample(path, voltage=400, channel="FITC-A", events=500, keywords=None, signal=None):
    """Write an FCS file of cells on the instrument of `from_files`, and return each one's true `net`."""
    truth, rng = cases.DIGITAL[0], np.random.default_rng(1)
    net = rng.lognormal(6, 1.2, events if signal is None else len(signal))
    if signal is None:
        signal = draw_signal(truth, net + truth.k_a, gain_of(voltage or 400), rng).clip(max=262143)
    columns = {"FSC-A": rng.random(len(net)), channel: signal, "PE-A": rng.random(len(net))}
    settings = {"PE-A": 123} | ({channel: voltage} if voltage else {})
    write_fcs(path, columns, settings=settings, keywords=INSTRUMENT | (keywords or {}))
    return net


def coverage(events, name, truth):
    return np.mean((events[f"{name}_lower"] <= truth) & (truth <= events[f"{name}_upper"]))


def codes(events):
    return {notice.code for notice in events.warnings}

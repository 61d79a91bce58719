"""Simulated files of one four-colour instrument, for the demo and the page."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cytobayes.api.simulate import CHANNEL, planned, simulate, truth_of, voltage, write_run
from cytobayes.io.output import atomic, make_folder
from cytobayes.io.schema import Experiment
from cytobayes.locations import bundled
from cytobayes.model.acquisition import simulate_run
from cytobayes.model.arrays import Floats
from cytobayes.model.dye_simulation import simulate_particles
from cytobayes.model.simulation import draw_signal

SHORTFALL = 0.85  # of the new lot's third labelled peak
_DAYS = 6
_CELLS = 6000  # in a tube
_CHANNELS = ("FITC-A", "PE-A", "Pacific Blue-A", "APC-A")
_SPILLOVER = {
    "FITC": (1, 0.22, 0.004, 0),
    "PE": (0.015, 1, 0, 0.03),
    "BV421": (0.04, 0.01, 1, 0),
    "APC": (0, 0.02, 0, 1),
}
_AUTOFLUORESCENCE = (90.0, 50.0, 140.0, 15.0)


def _keys() -> dict[str, Any]:
    return tomllib.loads((bundled("configs") / "demo.toml").read_text(encoding="utf-8"))


def _write(path: Path, columns: Mapping[str, Floats], force: bool, day: int = 1) -> None:
    """At a gain of 1."""
    plan = _keys()["experiment"]
    make_folder(path.parent)
    with atomic(path, force) as temporary:
        write_run(temporary, columns, voltage(1, Experiment(**plan)), plan["ceiling"], f"{day:02}-JUN-2026")


def example_beads(folder: Path, force: bool = False) -> None:
    """Eight-peak beads at three settings, and an LED series in `led`."""
    simulate(_keys(), folder, force=force)


def example_lot(folder: Path, force: bool = False) -> None:
    """Another lot of those beads, one of whose peaks is dimmer."""
    keys = _keys()
    labels = [label * (SHORTFALL if j == 3 else 1) for j, label in enumerate(keys["truth"]["c"], 1)]
    new_lot = {"truth": keys["truth"] | {"c": labels}, "experiment": keys["experiment"] | {"led": []}}
    simulate(new_lot, folder, seed=2, force=force)


def example_sample(path: Path, force: bool = False) -> None:
    """Dim and bright particles, in one channel."""
    rng = np.random.default_rng(3)
    counts = np.concatenate([rng.normal(60, 8, 3000), rng.lognormal(8, 0.5, 2000)])
    _write(path, {CHANNEL: draw_signal(truth_of(*planned(_keys()))[0], counts, 1, rng)}, force)


def example_days(folder: Path, force: bool = False) -> None:
    """A week of daily beads."""
    (truth, c), rng = truth_of(*planned(_keys())), np.random.default_rng(4)
    for day in range(1, _DAYS + 1):
        columns = simulate_run(truth, list(c.values()), rng.lognormal(0, 0.005), 500, rng)
        _write(folder / f"day-{day}.fcs", columns, force, day)


def example_panel(folder: Path, force: bool = False) -> None:
    """Cells: one tube for each of four dyes in `controls`, `unstained.fcs`, and `stained.fcs` with all four."""
    truth, rng = truth_of(*planned(_keys()))[0], np.random.default_rng(5)
    spillover, dyes = np.array(list(_SPILLOVER.values())), len(_SPILLOVER)

    def stained(shares: Any, medians: Any) -> Floats:
        return (rng.random((_CELLS, dyes)) < shares) * rng.lognormal(np.log(medians), 0.6, (_CELLS, dyes))

    tubes = {
        f"controls/{dye}.fcs": stained(0.5 * own, 15_000) for dye, own in zip(_SPILLOVER, np.eye(dyes), strict=True)
    }
    tubes["unstained.fcs"] = np.zeros((_CELLS, dyes))
    tubes["stained.fcs"] = stained([0.5, 0.25, 0.3, 0.2], [10_000, 400, 3000, 1500])
    for name, amounts in tubes.items():
        beams = [([channel], truth.unevenness**0.5) for channel in _CHANNELS]
        columns = simulate_particles(
            truth, beams, spillover, amounts, rng, autofluorescence=np.array(_AUTOFLUORESCENCE)
        )
        _write(folder / name, columns, force)

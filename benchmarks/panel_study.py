"""The figures of docs/panel.md: real panels on held-out halves, simulated mixtures, the prediction, and the spillover.

    python -m benchmarks.panel_study [--trials 20]

It needs ../shared. Each simulated instrument has 2 or 3 lasers of 2 or 3 detectors with CVs of 1 to 3 %, and 3 or 4
dyes. Its controls are cells in one trial and capture beads in the next, and its samples are cells.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import siegelslopes

import cytobayes
from cytobayes.model.optics import Laser
from tests.panels import REAL, Bench, columns_of, controls_of, covered, held_out

DATA = Path(__file__).parents[2] / "shared/data"


def real(folder: Path) -> None:
    print("All pairs and the worst, in %: unflagged events; every event; the unstained spread alone")
    for name in REAL:
        for half in (0, 1):
            shares = vars(held_out(DATA, name, folder, half)).values()
            cells = "; ".join(f"{100 * one.mean():.1f}, {100 * one.min():.1f}" for one in shares)
            print(f"{name}, built from half {half + 1}: {cells}")


def simulated(folder: Path, trials: int, volume_cv: float) -> None:
    shares, spillover = [], []
    for number in range(trials):
        rng = np.random.default_rng([1616, number])
        lasers = tuple(Laser(int(rng.integers(2, 4)), rng.uniform(0.01, 0.03)) for _ in range(rng.integers(2, 4)))
        bench = Bench(lasers, int(rng.integers(3, 5)), volume_cv, seed=number + 1)
        files, unstained = bench.controls(folder, beads=number % 2 == 1)
        panel = cytobayes.panel(files, unstained=unstained, beads=bench.calibration(folder))
        amounts, levels = bench.mixture()
        table = cytobayes.events(panel, bench.write(folder / "mixture.fcs", bench.columns(amounts))).table
        shares.append(covered(table, bench.names, amounts, levels))
        error, sd = np.abs(panel.arrays["spillover"].values - bench.spillover), panel.arrays["spillover_sd"].values
        spillover += (error <= 1.96 * sd)[bench.spillover < 1].tolist()
    print(f"{trials} simulated panels, with a volume CV of {volume_cv:.1%}; spillover covered {np.mean(spillover):.1%}")
    for name, own in zip(("absent", "dim", "bright"), np.transpose(shares), strict=True):
        print(f"  {name}: {own.mean():.1%} (from {own.min():.1%} to {own.max():.1%})")


def prediction() -> None:
    beads = cytobayes.fit(DATA / "stanford-lsrii/beads.fcs")
    pairs = [x for x in cytobayes.panel(DATA / "panels/stanford-dyes", beads=beads).spreading if x.matters]
    ratios = {f"{x.source} into {x.into}": x.observed.median / x.predicted.median for x in pairs}
    missed = {name: round(ratio, 2) for name, ratio in ratios.items() if not 0.8 <= ratio <= 1.25}
    print(f"Observed over predicted: {np.quantile(list(ratios.values()), [0, 0.5, 1]).round(2)} (least, median, most)")
    print(f"Within 1.25: {len(pairs) - len(missed)} of {len(pairs)}. Beyond it: {missed}")


def against_others() -> None:
    """The regression is Siegel's repeated medians, over a control's brightest 300 events and 300 of its dimmer half."""
    files, unstained = controls_of(DATA, "antibodies")
    rows = []
    for entry in cytobayes.panel(files, unstained=unstained).record.lab_matrix.entries:
        columns = columns_of(files[entry.dye])
        own = columns[max((x for x in columns if x.endswith("-A") and "SC" not in x), key=lambda x: _top(columns[x]))]
        order = np.argsort(own, kind="stable")
        picked = np.concatenate([order[own[order] < 250_000][-300:], order[: len(own) // 2][:: len(own) // 600]])
        slope = siegelslopes(columns[entry.channel][picked], own[picked]).slope
        rows.append((entry.dye, entry.channel, *100 * np.array([entry.ours.mean, entry.ours.sd, entry.lab, slope])))
    for name, column in (("SPILL", 4), ("regression", 5)):
        gaps = np.array([row[2] - row[column] for row in rows])
        print(f"Ours less {name}, in points: median {np.median(np.abs(gaps)):.2f}, most {np.abs(gaps).max():.2f}")
    for row in rows[:6]:
        print("  {} into {}: {:.1f} +/- {:.1f}; SPILL {:.1f}; regression {:.1f}".format(*row))


def _top(values: np.ndarray) -> float:
    return float(np.quantile(values, 0.99))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    trials = parser.parse_args().trials
    with tempfile.TemporaryDirectory() as folder:
        real(Path(folder))
        against_others()
        simulated(Path(folder), trials, 0.003)
        simulated(Path(folder), max(trials // 4, 1), 0.02)
    prediction()


if __name__ == "__main__":
    main()

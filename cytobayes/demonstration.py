"""`demo`: every command, on simulated files."""

import tomllib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from cytobayes.api.compare import compare
from cytobayes.api.events import events
from cytobayes.api.fit import fit
from cytobayes.api.identify import identify
from cytobayes.api.report import report
from cytobayes.api.simulate import CHANNEL, planned, simulate, truth_of, voltage, write_run
from cytobayes.batches.batch import batch
from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.io.output import atomic, make_folder
from cytobayes.io.schema import Experiment
from cytobayes.io.source import PathName
from cytobayes.locations import bundled
from cytobayes.model.acquisition import simulate_run
from cytobayes.model.simulation import draw_signal
from cytobayes.verification.verify import verify

_DAYS = 6
_SHORTFALL = 0.85  # of the new lot's third labelled peak


def _simulate(folder: Path, force: bool) -> None:
    """Beads and an LED series, a second lot, a sample of dim and bright particles, and a week of daily beads."""
    keys = tomllib.loads((bundled("configs") / "demo.toml").read_text(encoding="utf-8"))
    simulate(keys, folder / "beads", force=force)
    labels = [label * (_SHORTFALL if j == 3 else 1) for j, label in enumerate(keys["truth"]["c"], 1)]
    new_lot = {"truth": keys["truth"] | {"c": labels}, "experiment": keys["experiment"] | {"led": []}}
    simulate(new_lot, folder / "new-lot", seed=2, force=force)

    (truth, c), plan = truth_of(*planned(keys)), Experiment(**keys["experiment"])
    rng = np.random.default_rng(3)
    counts = np.concatenate([rng.normal(60, 8, 3000), rng.lognormal(8, 0.5, 2000)])
    runs = {"sample.fcs": (1, {CHANNEL: draw_signal(truth, counts, 1, rng)})}
    for day in range(1, _DAYS + 1):
        runs[f"daily/day-{day}.fcs"] = day, simulate_run(truth, list(c.values()), rng.lognormal(0, 0.005), 500, rng)
    make_folder(folder / "daily")
    for name, (day, columns) in runs.items():
        with atomic(folder / name, force) as path:
            write_run(path, columns, voltage(1, plan), keys["experiment"]["ceiling"], f"{day:02}-JUN-2026")


def demo(out: PathName = "cytobayes-demo", *, force: bool = False, say: Callable[[str], Any] = print) -> Result:
    """Simulate bead files in the folder `out`, run every command on them, and return the calibration.

    `say` is given each step's command and its answer.
    """
    folder = Path(out)
    if (folder / "beads").exists() and not force:
        raise InputError.of("demo_exists", folder)

    def announce(purpose: str, *commands: str) -> None:
        say("\n".join(["", f"== {purpose}", *(f"$ cytobayes {command}" for command in commands), ""]))

    say(f"Simulating bead files in {folder}. The commands below can be run again from there.")
    _simulate(folder, force)
    beads, saved = folder / "beads", folder / "calibration.nc"

    command = "fit beads --out instrument.nc"
    announce("Calibrate every detector", command)
    say(repr(fit(beads, out=folder / "instrument.nc", force=force, command=f"cytobayes {command}")))

    command = f"fit beads --channel {CHANNEL} --plot peaks.png --out beads-alone.nc"
    announce("Calibrate one channel, and see all that the beads say of it", command)
    outputs: dict[str, Any] = {"plot": folder / "peaks.png", "out": folder / "beads-alone.nc", "force": force}
    say(repr(fit(beads, channel=CHANNEL, command=f"cytobayes {command}", **outputs)))

    command = f"fit beads --channel {CHANNEL} --led beads/led --out calibration.nc"
    announce(
        "Add an LED series, which tells the instrument's noise from the beads'", command, "identify calibration.nc"
    )
    result = fit(beads, channel=CHANNEL, led=beads / "led", out=saved, force=force, command=f"cytobayes {command}")
    say(repr(identify(result)))

    announce("Give each event of a sample an interval", "events calibration.nc sample.fcs --out events.csv")
    say(repr(events(saved, folder / "sample.fcs", out=folder / "events.csv", force=force)))

    command = f"compare beads new-lot --channel {CHANNEL} --out lots.nc"
    announce(f"Compare a new lot, whose peak 3 is {1 - _SHORTFALL:.0%} dimmer", command)
    outputs = {"out": folder / "lots.nc", "force": force}
    say(repr(compare(beads, folder / "new-lot", channel=CHANNEL, command=f"cytobayes {command}", **outputs)))

    announce("Chart daily beads", "batch daily.toml --out daily-qc")
    with atomic(folder / "daily.toml", force) as path:
        path.write_text(f'inputs = ["daily"]\nchannels = ["{CHANNEL}"]\n', encoding="utf-8")
    with ThreadPoolExecutor(1) as here:  # a process would take longer to start than these fits take
        say(repr(batch(folder / "daily.toml", folder / "daily-qc", executor=here)))

    announce("Check that the result is intact and can be made again", "verify calibration.nc")
    say(repr(verify(saved)))

    reports = {
        "instrument.html": "instrument.nc",
        "lots.html": "lots.nc",
        "report.pdf": saved.name,
        "report.html": saved.name,
    }
    announce("Write the reports", *(f"report {source} --out {name}" for name, source in reports.items()))
    for name, source in reports.items():
        report(folder / source, folder / name, force=force)
    say(f"Done. Open {folder / 'instrument.html'} and {folder / 'report.html'} in a browser.")
    return result

"""`demo`: every command, on simulated files."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from cytobayes.api import examples
from cytobayes.api.compare import compare
from cytobayes.api.events import events
from cytobayes.api.fit import fit
from cytobayes.api.identify import identify
from cytobayes.api.panel import panel
from cytobayes.api.report import report
from cytobayes.api.simulate import CHANNEL
from cytobayes.batches.batch import batch
from cytobayes.errors import InputError
from cytobayes.inference.result import Result
from cytobayes.io.output import atomic
from cytobayes.io.source import PathName
from cytobayes.verification.verify import verify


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
    examples.example_beads(folder / "beads", force)
    examples.example_lot(folder / "new-lot", force)
    examples.example_sample(folder / "sample.fcs", force)
    examples.example_days(folder / "daily", force)
    examples.example_panel(folder / "cells", force)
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

    command = "panel cells/controls --unstained cells/unstained.fcs --beads instrument.nc --out panel.nc"
    announce("Build a panel of four dyes from single-stain controls", command)
    cells = folder / "cells"
    outputs = {"beads": folder / "instrument.nc", "out": folder / "panel.nc", "force": force}
    say(repr(panel(cells / "controls", unstained=cells / "unstained.fcs", command=f"cytobayes {command}", **outputs)))

    announce(
        "Give each cell an interval for each dye", "events panel.nc cells/stained.fcs --out dyes.csv --plot dyes.png"
    )
    outputs = {"out": folder / "dyes.csv", "plot": folder / "dyes.png", "force": force}
    say(repr(events(folder / "panel.nc", cells / "stained.fcs", **outputs)))

    command = f"compare beads new-lot --channel {CHANNEL} --out lots.nc"
    announce(f"Compare a new lot, whose peak 3 is {1 - examples.SHORTFALL:.0%} dimmer", command)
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
        "panel.html": "panel.nc",
        "report.pdf": saved.name,
        "report.html": saved.name,
    }
    announce("Write the reports", *(f"report {source} --out {name}" for name, source in reports.items()))
    for name, source in reports.items():
        report(folder / source, folder / name, force=force)
    say(f"Done. Open {folder / 'instrument.html'} and {folder / 'report.html'} in a browser.")
    return result

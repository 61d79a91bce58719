"""The speed of a panel's intervals beside a plain NumPy unmixing, and the memory of `events` on a large file.

    python -m benchmarks.speed_panel

Times are CPU times. The large file and its output take about 7 GiB of the temporary folder.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cytobayes
from benchmarks.speed_events import MEASURED
from cytobayes.model.optics import Laser
from tests.panels import Bench


def _seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(6):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times[1:]))


def panel_row(events: int = 1_000_000, streamed: int = 10_000_000) -> dict[str, float]:
    """Ten dyes on 64 detectors. The baseline subtracts the autofluorescence and multiplies by the unmixing matrix."""
    bench = Bench((Laser(16, 0.015),) * 4, dyes=10)
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        files, unstained = bench.controls(folder)
        panel = cytobayes.panel(files, unstained=unstained, out=folder / "panel.nc")
        assert len(panel.channels_used) == 64
        columns = {key: x.astype(np.float32) for key, x in bench.columns(bench.mixture(events)[0]).items()}
        sample = bench.write(folder / "sample.fcs", columns)
        signals = np.column_stack([columns[channel] for channel in bench.channels]).astype(float)
        unmixing, zero = panel.arrays["unmixing"].values, panel.arrays["autofluorescence"].values
        row = {
            "product_alone_seconds": _seconds(lambda: signals @ unmixing),
            "numpy_seconds": _seconds(lambda: (signals - zero) @ unmixing),
            "memory_seconds": _seconds(lambda: panel.error_model.figures(panel.amounts(signals))),
            "file_seconds": _seconds(lambda: cytobayes.events(panel, sample).table),
        }
        bench.write(sample, {key: np.tile(x, streamed // events) for key, x in columns.items()})
        command = [sys.executable, "-c", MEASURED, "events", folder / "panel.nc", sample, "--out", folder / "out.nc"]
        seconds, peak = subprocess.run(command, capture_output=True, check=True).stdout.split()[-2:]
    return row | {"streamed_seconds": float(seconds), "streamed_mib": int(peak) / 2**20}


if __name__ == "__main__":
    print(json.dumps(panel_row(), indent=2))

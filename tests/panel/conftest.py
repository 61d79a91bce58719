import pytest

import cytobayes
from tests.panels import Bench


@pytest.fixture(scope="session")
def bench(tmp_path_factory):
    """With `files`, `unstained`, a calibration in `beads.nc`, and the `panel` that is saved in `panel.nc`."""
    bench = Bench()
    bench.folder = folder = tmp_path_factory.mktemp("bench")
    bench.files, bench.unstained = bench.controls(folder)
    bench.calibration(folder, out=folder / "beads.nc")
    cytobayes.panel(bench.files, unstained=bench.unstained, beads=folder / "beads.nc", out=folder / "panel.nc")
    bench.panel = cytobayes.load(folder / "panel.nc")
    bench.amounts, bench.levels = bench.mixture()
    bench.sample = bench.write(folder / "mixture.fcs", bench.columns(bench.amounts))
    return bench

import functools
import itertools
import json

import numpy as np
import pytest

from cytobayes.beads import PeakError, PeakOptions, collect, peak_channels, prepare
from cytobayes.io.fcs import read_fcs
from cytobayes.model.reasons import COMPRESSED

VOLTS = range(100, 1001, 100)


@functools.cache
def prepared(path):
    return prepare([read_fcs(path)], PeakOptions(), name=path.name)


def sweep(data, volts, channel="FITC-A"):
    return collect([prepared(data / f"lsrii-sweep/{v}V.fcs") for v in volts], channel, PeakOptions())


def quadratic(peaks):
    mean, variance, count = np.array([(p.mean, p.variance, p.n_variance) for p in peaks]).T
    return np.polyfit(mean, variance, 2, w=np.sqrt(count) / variance)[::-1]


def test_the_sweep_meets_its_reference_values(data):
    found = sweep(data, [300, 400, 500, 600])
    peaks = [peak for peak in found.peaks if peak.run == "400V.fcs"]
    assert [p.mean for p in peaks] == pytest.approx([8.1, 155, 412, 1250, 3187, 8918, 25563, 53839], rel=0.02, abs=4)
    assert [p.variance**0.5 for p in peaks] == pytest.approx([21.1, 30.1, 40.7, 67, 118, 250, 631, 1288], rel=0.08)
    gains = [peak.mean / peaks[5].mean for peak in found.peaks if peak.population == 5]
    assert gains == pytest.approx([0.112, 1, 5.60, 23.2], rel=0.03)
    assert [run.setting for run in found.runs] == [300, 400, 500, 600] and not found.warnings


@pytest.mark.parametrize("channel", ["Pacific Blue-A", "AmCyan-A", "PE-A", "PE-Texas Red-A", "FITC-A", "PerCP-Cy5-5-A"])
def test_the_whole_sweep_is_numbered_alike(data, channel):
    found = sweep(data, VOLTS, channel)
    assert len(found.peaks) == 80 and found.has_blank and found.runs[0].reason
    ladder = {peak.population: peak.mean for peak in found.used if peak.run == "500V.fcs"}
    for run in found.runs:
        bright = [p for p in found.used if p.run == run.name and p.population in ladder and p.mean**2 > 25 * p.variance]
        gains = [peak.mean / ladder[peak.population] for peak in bright if peak.population]
        assert gains == pytest.approx(gains[:1] * len(gains), rel=0.1)


def test_no_subset_or_order_of_the_sweep_shifts_a_number(data):
    whole = {(peak.run, peak.population): peak.mean for peak in sweep(data, VOLTS, "PE-A").used}
    for volts in [*((v,) for v in VOLTS[1:]), *itertools.permutations([100, 200, 300, 700, 1000], 2)]:
        found = sweep(data, volts, "PE-A")
        assert len(found.peaks) == 8 * len(volts)
        assert all(peak.mean == whole[peak.run, peak.population] for peak in found.used if peak.population)


def test_every_bead_file_shows_its_tall_peaks_and_a_blank(data):
    expected = json.loads((data / "expected.json").read_text())
    files = {name: entry for name, entry in expected.items() if "tall_peaks" in entry}
    assert len(files) >= 15
    for name, entry in files.items():
        found = collect([prepared(data / name)], entry["channel"], PeakOptions())
        assert len(found.peaks) == (6 if "6peak" in name else 8) and found.peaks[0].used, name
        means = np.array([peak.mean for peak in found.peaks])
        assert max(np.nanmin(np.abs(means / tall - 1)) for tall in entry["tall_peaks"]) < 0.03, name


def test_every_file_of_cells_is_refused(data):
    files = [*data.rglob("*cells*.fcs"), *(data / "formats").glob("*.fcs")]
    assert len(files) >= 10
    for path in files:
        with pytest.raises(PeakError, match=r"not beads|fewer than 50 events"):
            collect([prepared(path)], read_fcs(path).channels[3].name, PeakOptions())


def test_flowqbs_coefficients(data):
    found = collect([prepared(data / "stanford-lsrii/beads.fcs")], "FITC-A", PeakOptions())
    assert quadratic(found.used)[:2] == pytest.approx([228.4, 1.181], rel=0.15)
    assert quadratic(found.regated["tighter"])[2] < 1.585e-4 < quadratic(found.regated["looser"])[2]


def test_a_background_run_is_one_ungated_peak(data):
    dark = prepare([read_fcs(data / "stanford-lsrii/background.fcs")], PeakOptions(), name="dark", kind="background")
    peak = collect([prepared(data / "stanford-lsrii/beads.fcs"), dark], "FITC-A", PeakOptions()).peaks[-1]
    assert peak.population is None and peak.events > 19_900 and peak.variance == pytest.approx(110, rel=0.04)


def test_the_log_amplifier_compresses_its_brightest_peak(data):
    found = collect([prepared(data / "rice-lots/AJ01/2018-03-02.fcs")], "FL1", PeakOptions())
    assert found.peaks[7].reason == COMPRESSED and all(peak.used for peak in found.peaks[:6])


def test_channels_of_noise_are_not_marked(data):
    assert list(peak_channels(prepared(data / "instruments/partec_pas_8peak.fcs"))) == ["FL1", "FL2", "FL3"]

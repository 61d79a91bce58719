"""What a run can hold that its figures must carry or warn of: a range passed, a height channel, changing widths."""

import re

import numpy as np
import pytest

import cytobayes
from cytobayes.beads import PeakOptions, collect, prepare
from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.model.reasons import ABOVE_RANGE


def with_stated_range(bench, columns, limit):
    """The peaks of a file whose first channel states this $PnR, in as many bytes as it had."""
    path = bench.file(columns).path
    stated = re.compile(rb"(?<=\$P1R.)\d+")
    path.write_bytes(stated.sub(lambda old: str(limit).zfill(len(old[0])).encode(), path.read_bytes(), count=1))
    return collect([prepare([read_fcs(path)], PeakOptions(), name="run")], "FL1-A", PeakOptions())


def test_peaks_above_the_stated_range_are_left_out_where_another_channel_contradicts_them(bench):
    columns = bench.events(second=0.5)
    assert not (confirmed := with_stated_range(bench, columns, 12_000)).warnings and len(confirmed.used) == 8
    columns["FL1-A"] = np.where(columns["FL1-A"] > 12_000, 2 * columns["FL1-A"], columns["FL1-A"])
    found = with_stated_range(bench, columns, 12_000)
    assert [peak.reason for peak in found.peaks] == [None] * 6 + [ABOVE_RANGE] * 2
    assert bench.codes(found) == {"above_range"}


def test_peaks_above_the_stated_range_are_warned_of_where_nothing_can_confirm_them(bench):
    found = with_stated_range(bench, bench.events(), 12_000)
    assert bench.codes(found) == {"above_range"} and len(found.used) == 8


def test_a_height_channel_is_named_and_measured_against_its_area(bench):
    columns = bench.events()
    height = columns["FL1-A"] + 60 * (columns["FL1-A"] < 70)  # the blank alone is lifted
    (alone,) = bench.find({"FL1-H": height, "FSC-A": columns["FSC-A"]}, channel="FL1-H", blank=True).warnings
    (beside,) = bench.find(columns | {"FL1-H": height}, channel="FL1-H").warnings
    assert alone.code == beside.code == "height_channel" and "Fit the area, FL1-A" in beside.message
    assert int(re.search(r"differs by (-\d+)%", beside.message)[1]) == pytest.approx(-100 * 60 / 145, abs=3)
    assert not bench.find(columns | {"FL1-H": height}).warnings


def timed(bench, widening):
    columns = bench.events(n=1200)
    time = np.linspace(0, 1, columns["FL1-A"].size)
    columns["FL1-A"] *= bench.rng.normal(1, widening * (time > 0.5))
    return columns | {"Time": 6000 * time}


def test_widths_that_change_are_warned_of_and_weigh_less(bench):
    steady, widening = bench.find(timed(bench, 0.0)), bench.find(timed(bench, 0.03))
    assert not steady.warnings and bench.codes(widening) == {"changing_width"}
    # The variance doubles, so each half is a third from the whole.
    together = np.sqrt(2 / sum(peak.n_variance for peak in widening.peaks[4:]))
    assert 1 / 3 / 1.96 < together < 0.6
    assert widening.peaks[0].n_variance == pytest.approx(steady.peaks[0].n_variance, rel=0.1)
    assert widening.peaks[7].n_mean > 1000


@pytest.mark.parametrize("model", ["approximate", "full"])
def test_the_interval_of_the_widening_run_covers_both_halves(data, tmp_path, model):
    file = read_fcs(data / "faults/widening-run.fcs")
    whole = cytobayes.fit(file.path, channel="FITC-A", model=model, engine="stanli")
    interval = whole.summary()["parameters"]["sigma_v2"]
    assert "changing_width" in [notice.code for notice in whole.warnings]
    for k, rows in enumerate(np.array_split(np.arange(file.events), 2)):
        write_fcs(tmp_path / f"{k}.fcs", {channel.name: file.column(channel)[rows] for channel in file.channels})
        half = cytobayes.fit(tmp_path / f"{k}.fcs", channel="FITC-A", engine="stanli").summary()["parameters"]
        assert interval["lower"] < half["sigma_v2"]["median"] < interval["upper"]


def test_the_models_agree_on_the_widening_run(data):
    """Its bright peaks' variances are each worth a dozen events, and their means a thousand."""
    approximate, full = (
        cytobayes.fit(data / "faults/widening-run.fcs", channel="FITC-A", model=model, engine="stanli").summary()
        for model in ("approximate", "full")
    )
    expected = approximate["parameters"]["sigma_v2"]
    assert full["parameters"]["sigma_v2"]["median"] == pytest.approx(expected["median"], abs=expected["sd"] / 4)

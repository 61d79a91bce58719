import numpy as np
import pytest

from cytobayes.beads import PeakOptions, from_tables
from cytobayes.errors import InputError
from cytobayes.io.tables import EventTable

MEANS = np.array([0.0, 12, 150, 900])


def table(bench, gains=(1.0,), means=MEANS, n=1000, first=0, labelled=True, name="beads.csv"):
    gain = np.repeat(gains, len(means) * n)
    population = np.tile(np.repeat(np.arange(len(means)), n), len(gains))
    level = gain * np.asarray(means)[population]
    signal = bench.rng.normal(level, np.sqrt(bench.variance(level)))
    return EventTable(name, None, "signal", signal, gain, population + first if labelled else None)


def test_strict_gives_the_plain_moments(bench):
    events = table(bench, (1.0, 3.0))
    events.signal[0] = 1e4
    found = from_tables([events], PeakOptions(strict=True))
    assert [(run.name, run.gain) for run in found.runs] == [("gain 1", 1), ("gain 3", 3)]
    for peak in found.peaks:
        rows = np.flatnonzero((events.gain == found.run(peak.run).gain) & (events.population == peak.population))
        assert (peak.mean, peak.variance) == pytest.approx((events.signal[rows].mean(), events.signal[rows].var()))
        assert (peak.n_mean, peak.n_variance, peak.sample.window) == (1000, 1000, (-np.inf, np.inf))
        assert np.array_equal(peak.sample.rows, rows)


def test_labels_are_trusted_where_peaks_overlap_and_outliers_are_dropped(bench):
    events = table(bench)
    events.signal[:10] = 1e4
    found = from_tables([events], PeakOptions())
    assert len(found.used) == 4 and np.abs(bench.errors(found.peaks, MEANS)).max() < 4


def test_populations_are_found_and_matched_without_labels(bench):
    gains, means = (0.1, 1.0, 30.0), np.array([0, 100, 300, 900, 2700, 8100])
    found = from_tables([table(bench, gains, means, labelled=False)], PeakOptions())
    assert len(found.peaks) == 18 and len(found.used) >= 15
    for run in found.runs:
        assert np.abs(bench.errors([p for p in found.peaks if p.run == run.name], run.gain * means)).max() < 4


def test_without_population_0_there_is_no_blank(bench):
    found = from_tables([table(bench, first=1)], PeakOptions())
    assert not found.has_blank and bench.codes(found) == {"no_blank"}
    assert [peak.population for peak in from_tables([table(bench)], PeakOptions(blank=False)).peaks] == [1, 2, 3, 4]
    with pytest.raises(InputError, match="no event has population 0"):
        from_tables([table(bench, first=1)], PeakOptions(blank=True))


def test_background_and_led_rows_make_runs_of_their_own(bench):
    beads = table(bench)
    signal = np.concatenate([beads.signal, bench.rng.normal(np.repeat([0, 50, 500], 300), 10)])
    population = np.concatenate([beads.population, np.repeat([-1, 1, 2], 300)])
    kind = np.repeat(["beads", "background", "led"], [4000, 300, 600])
    found = from_tables([EventTable("all.csv", None, "signal", signal, None, population, None, kind)], PeakOptions())
    assert {run.kind: run.gain for run in found.runs} == {"background": 1, "beads": 1, "led": 1}
    led = [peak for peak in found.peaks if found.run(peak.run).kind == "led"]
    assert [peak.population for peak in led] == [None, None]
    assert [peak.mean for peak in led] == pytest.approx([50, 500], abs=3)


def test_run_names_are_unique_across_tables(bench):
    found = from_tables([table(bench), table(bench)], PeakOptions())
    assert len({run.name for run in found.runs}) == 2 and len(found.used) == 8


def test_a_run_with_two_gains_is_refused(bench):
    events = table(bench, (1.0, 3.0))
    mixed = EventTable("t.csv", None, "signal", events.signal, events.gain, events.population, np.full(8000, "a"))
    with pytest.raises(InputError, match="more than one gain"):
        from_tables([mixed], PeakOptions())

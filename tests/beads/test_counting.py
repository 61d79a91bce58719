"""The count and the blank: thin peaks, small sets, and files that are no bead set."""

import numpy as np
import pytest

from cytobayes.beads import PeakError, PeakOptions, collect, prepare
from cytobayes.io.fcs import read_fcs
from cytobayes.model import reasons
from tests.cut_runs import WholeRun


def found_in(file, channel, **options):
    options = PeakOptions(**options)
    return collect([prepare([file], options, name="run")], channel, options)


def means(found):
    return {peak.population: peak.mean for peak in found.used}


def with_aggregates(bench, columns, shares):
    """`shares` of doublets, triplets and so on: each the sum of as many random beads."""
    count = columns["FL1-A"].size
    picks = [bench.rng.integers(count, size=(beads, round(share * count))) for beads, share in enumerate(shares, 2)]
    return {name: np.concatenate([v, *(v[pick].sum(axis=0) for pick in picks)]) for name, v in columns.items()}


def test_three_labelled_peaks_have_no_blank(data):
    found = found_in(read_fcs(data / "faults/three-labelled-peaks.fcs"), "FITC-A")
    assert not found.has_blank and [notice.code for notice in found.warnings] == ["no_blank"]
    assert means(found) == pytest.approx({1: 411, 2: 8918, 3: 53839}, rel=0.01)


@pytest.mark.parametrize("present", [(0, 2, 5), (0, 6, 7), (1, 5, 7), (1, 2, 3, 4), (2, 6, 7), (0, 1, 4, 5, 7)])
def test_sets_cut_from_a_real_run_get_their_blank(data, present):
    cut = WholeRun(data / "stanford-lsrii/beads.fcs", 4000).keeping(
        np.isin(range(8), present), np.random.default_rng(0)
    )
    found = found_in(cut, "FITC-A")
    assert found.has_blank == (0 in present) and len(found.used) == len(present)


def test_a_blank_that_shines_in_one_channel_is_told_from_a_label_by_another(bench):
    columns = bench.events([0, 3000, 30000], second=1.0)
    shining = bench.find(columns | {"FL1-A": columns["FL1-A"] + 100})
    labelled = bench.find({name: values + 100 * name.startswith("FL") for name, values in columns.items()})
    assert shining.has_blank and not shining.warnings
    assert not labelled.has_blank


@pytest.mark.parametrize("count", [5, 6, 7])
def test_a_blank_on_a_high_background_shows_by_the_series_above_it(bench, count):
    found = bench.find(bench.events(100 + np.append(0, 400 * 2.8 ** np.arange(count - 1)), second=0.9))
    assert found.has_blank and bench.codes(found) == ({"blank_unsure"} if count < 7 else set())
    assert not bench.find(bench.events(100 * 2.8 ** np.arange(count), second=0.9)).has_blank


def test_a_label_that_is_lost_at_a_low_gain_is_no_blank(bench):
    high = bench.events([200, 2000, 8000, 30000])
    found = bench.find(bench.events([10, 100, 400, 1500]), high)
    assert not found.has_blank


def test_the_thin_peak_keeps_its_number(data):
    found = found_in(read_fcs(data / "faults/thin-peak.fcs"), "FITC-A")
    assert list(means(found)) == list(range(8))
    assert [means(found)[j] for j in (4, 7)] == pytest.approx([3187, 53839], rel=0.01)


@pytest.mark.parametrize("thin", [2, 4, 6])
@pytest.mark.parametrize("events", [12, 40])
def test_a_thin_peak_keeps_its_number_even_if_it_is_too_small_to_use(bench, thin, events):
    found = bench.find(bench.events(n=np.where(np.arange(8) == thin, events, 800), second=0.5))
    assert means(found)[7] == pytest.approx(54000, rel=0.01)
    assert found.peaks[thin].reason == (reasons.FEW_EVENTS if events < 20 else None)


def test_a_peak_that_is_wholly_missing_is_warned_of_and_the_advice_works(bench):
    columns = bench.events(np.delete(bench.ladder, 4))
    assert "--peaks" in next(w.message for w in bench.find(columns).warnings if w.code == "peak_count_unsure")
    found = bench.find(columns, peaks=8)
    assert found.peaks[4].reason == reasons.NOT_FOUND and bench.codes(found) == {"peak_not_seen"}
    assert np.abs(bench.errors(found.peaks, bench.ladder)).max() < 4


@pytest.mark.parametrize("share", [0.02, 0.06])
def test_doublets_are_no_thin_peaks(bench, share):
    columns = with_aggregates(bench, bench.events(n=2000, scatter=False, second=0.5), [share])
    assert list(means(bench.find(columns))) == list(range(8))


@pytest.mark.parametrize("pulse", ["FSC-W", "FSC-H"])
def test_long_pulses_mark_the_doublets_where_scatter_cannot(bench, pulse):
    singles = bench.events(n=1500, scatter=False)
    columns = with_aggregates(bench, singles, [0.5])
    events = columns["FL1-A"].size
    length = np.where(np.arange(events) < singles["FL1-A"].size, 1, 1.6) * bench.rng.normal(1, 0.04, events)
    area = 5e4 * bench.rng.lognormal(0, 0.4, events)
    found = bench.find(columns | {"FSC-A": area, pulse: 6e4 * length if pulse == "FSC-W" else area / length})
    assert "long pulse" in found.runs[0].gate.rule and len(found.used) == 8
    assert np.abs(bench.errors(found.peaks, bench.ladder)).max() < 4


def test_the_dirty_run_gives_its_eight_peaks(data):
    found = found_in(read_fcs(data / "faults/dirty-eight-peaks.fcs"), "FL1-Area")
    assert len(found.peaks) == 8 and "aggregates" in [notice.code for notice in found.warnings]
    assert [means(found)[j] / 1e6 for j in (4, 5, 6, 7)] == pytest.approx([174, 349, 1174, 2787], rel=0.02)


@pytest.mark.parametrize(
    ("name", "channel", "cause"),
    [
        ("faults/one-peak-and-clumps.fcs", "FITC-A", "beads of one population, and a fit needs three"),
        ("faults/one-peak-daily-qc.fcs", "B2-A", "beads of one population, and a fit needs three"),
        ("panels/stanford-dyes/APC.fcs", "APC-A", "beads of two populations"),
        ("panels/spectral/BV421.fcs", "V1-A", "beads of two populations"),
        ("panels/spectral/APC.fcs", "R1-A", "beads of two populations"),
        ("lsrii-sweep/100V.fcs", "FITC-A", "detectors were set too low"),
    ],
)
def test_real_beads_that_are_no_set_are_refused_with_the_cause(data, name, channel, cause):
    with pytest.raises(PeakError, match=cause):
        found_in(read_fcs(data / name), channel)


@pytest.mark.parametrize("scatter", [True, False])
def test_one_bead_and_its_aggregates_are_one_population(bench, scatter):
    columns = with_aggregates(bench, bench.events([6000], 4000, scatter=scatter, second=0.5), [0.5, 0.25, 0.12])
    with pytest.raises(PeakError, match="one population"):
        bench.find(columns)


def test_one_bead_whose_gain_jumps_is_one_population(bench):
    columns = bench.events([20000], 4000, second=0.5)
    jumps = np.repeat([1.0, 1.45, 1.15, 1.28], 1000)
    with pytest.raises(PeakError, match="one population"):
        bench.find({name: values * (jumps if name.startswith("FL") else 1) for name, values in columns.items()})


def test_a_mix_of_sizes_is_refused(bench):
    with pytest.raises(PeakError, match="three or more sizes"):
        bench.find(bench.events([300, 2400, 8100, 37000], sizes=[0.2, 0.7, 1.5, 4]))


def test_peaks_out_of_order_in_this_channel_are_not_used(bench):
    columns = bench.events(second=1.0)
    columns |= {f"FL{k}-A": bench.rng.normal(columns["FL2-A"], 10) for k in (3, 4, 5)}
    columns["FL1-A"] = np.where(columns["FL2-A"] > 40000, columns["FL1-A"] / 4, columns["FL1-A"])
    assert np.all(np.diff(list(means(bench.find(columns)).values())) > 0)

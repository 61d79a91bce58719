"""Files of kinds that the real ones do not cover."""

import pickle

import numpy as np
import pytest

from cytobayes.beads import PeakError, PeakOptions, collect, peak_channels, prepare, survey
from cytobayes.errors import InputError
from cytobayes.model.reasons import COMPRESSED, SATURATED


def assert_recovered(bench, found, means, left_out=()):
    assert [peak.population for peak in found.peaks if not peak.used] == list(left_out)
    assert found.peaks[-1].population == len(means) - 1
    assert np.abs(bench.errors(found.peaks, means)).max() < 4


@pytest.mark.parametrize("n", [40, 800, 30_000, [3000, 500, 1500, 400, 2000, 1000, 300, 1200], [5000] + [700] * 7])
@pytest.mark.parametrize("scatter", [True, False])
def test_one_channel_with_any_number_of_events(bench, n, scatter):
    found = bench.find(bench.events(n=n, scatter=scatter))
    assert_recovered(bench, found, bench.ladder)
    assert ("no_gate" in bench.codes(found)) != scatter
    assert bool(found.regated) == scatter


def test_three_peaks_of_two_sizes_and_no_blank(bench):
    found = bench.find(bench.events([300, 20000, 90000], sizes=[0.5, 1, 1]))
    assert not found.has_blank and "no_blank" in bench.codes(found)
    assert_recovered(bench, found, [None, 300, 20000, 90000])


def test_the_user_decides_about_the_blank(bench):
    columns = bench.events([300, 20000, 90000])
    assert [peak.population for peak in bench.find(columns, blank=True).peaks] == [0, 1, 2]
    found = bench.find(bench.events(), blank=False)
    assert [peak.population for peak in found.peaks] == list(range(1, 9)) and not found.warnings


@pytest.mark.parametrize("names", [("FSC-A", "SSC-A"), ("P1", "P2")])
def test_more_debris_than_beads(bench, names):
    beads = bench.events()
    specks = bench.rng.lognormal(-2.5, 0.8, (2, 20_000))
    debris = {"FL1-A": bench.rng.normal(0, 8, 20_000), "FSC-A": 5e4 * specks[0], "SSC-A": 2e4 * specks[1]}
    rename = dict(zip(("FSC-A", "SSC-A"), names, strict=True))
    found = bench.find({rename.get(name, name): np.append(beads[name], debris[name]) for name in beads})
    assert_recovered(bench, found, bench.ladder)
    assert found.runs[0].gate.channels == names


def test_scatter_that_is_noise_or_saturated_is_not_used(bench):
    columns = bench.events()
    columns |= {"FSC-A": bench.rng.normal(0, 50, 6400), "SSC-A": np.full(6400, 262143.0)}
    found = bench.find(columns)
    assert_recovered(bench, found, bench.ladder)
    assert found.runs[0].gate.kept == 6400


def test_peaks_merged_here_are_parted_by_another_channel(bench):
    means = np.array([0, 8, 25, 80, 250, 800])
    assert_recovered(bench, bench.find(bench.events(means, n=3000, second=20)), means)


def test_noise_shared_by_detectors_does_not_bias_overlapping_peaks(bench):
    means, n = np.array([0.0, 30, 100, 400, 1500]), 6000
    level, shared = np.repeat(means, n), bench.rng.normal(0, np.sqrt(60), 5 * n)
    columns = {f"FL{k}-A": shared + bench.rng.normal(level, np.sqrt(bench.variance(level) - 60)) for k in (1, 2, 3)}
    found = bench.find(columns)
    assert_recovered(bench, found, means)
    assert found.peaks[0].sample is None and found.peaks[0].n_mean < 0.8 * n


def test_a_blank_merged_everywhere_keeps_its_number_and_a_rough_mean(bench):
    means = [0, 15, 50, 160, 500, 1500]
    found = bench.find(bench.events(means, n=2000))
    assert_recovered(bench, found, means, left_out=[1])
    assert {"peak_count_unsure", "blank_inferred"} <= bench.codes(found)
    assert found.peaks[0].n_mean < 50


@pytest.mark.parametrize(("blank", "left_out"), [(5, []), (-8, []), (-50, [0])])
def test_a_blank_piled_on_zero(bench, blank, left_out):
    means = [blank, *bench.ladder[1:]]
    columns = bench.events(means)
    found = bench.find(columns | {"FL1-A": np.maximum(columns["FL1-A"], 0)})
    assert_recovered(bench, found, means, left_out)
    assert ("blank_unusable" in bench.codes(found)) == bool(left_out)


def test_a_blank_below_the_threshold(bench):
    found = bench.find(bench.events(bench.ladder[1:]))
    assert not found.has_blank
    assert_recovered(bench, found, bench.ladder)


def test_peaks_piled_on_the_ceiling_are_counted(bench):
    means = 25 * np.array(bench.ladder)
    columns = bench.events(means)
    found = bench.find(columns | {"FL1-A": np.minimum(columns["FL1-A"], 200_000)})
    assert_recovered(bench, found, means, left_out=[5, 6, 7])
    assert {peak.reason for peak in found.peaks[5:]} == {SATURATED}


def test_a_compressed_peak_is_left_out(bench):
    means = 6 * np.array(bench.ladder)
    columns = bench.events(means)
    x = columns["FL1-A"]
    found = bench.find(columns | {"FL1-A": np.where(x > 1.7e5, 1.7e5 + 7e4 * np.tanh((x - 1.7e5) / 7e4), x)})
    assert_recovered(bench, found, means, left_out=[7])
    assert found.peaks[7].reason == COMPRESSED


def test_slight_compression_shows_against_a_dimmer_run(bench):
    bright = bench.events(4 * np.array(bench.ladder))
    bright["FL1-A"] *= np.where(bright["FL1-A"] > 1.5e5, 0.93, 1)
    assert all(peak.used for peak in bench.find(bright).peaks)
    left_out = [(p.run, p.population) for p in bench.find(bench.events(), bright).peaks if not p.used]
    assert left_out == [("run 1", 7)]


def test_coarse_log_bins_are_taken_out_of_the_variance(bench):
    means = np.array(bench.ladder) + 60
    columns = bench.events(means, n=10_000)
    binned = np.exp(0.035 * np.rint(np.log(columns["FL1-A"]) / 0.035))
    assert_recovered(bench, bench.find(columns | {"FL1-A": binned}), means)
    assert binned[binned > 40_000].var() > 1.08 * bench.variance(means[-1])


@pytest.mark.parametrize("missing", [0, 4, 7])
def test_a_population_missing_from_one_run_shifts_nothing(bench, missing):
    found = bench.find(bench.events(), bench.events(np.delete(bench.ladder, missing) * 2))
    second = [peak for peak in found.peaks if peak.run == "run 1"]
    assert [peak.population for peak in second if not peak.used] == [missing]
    assert np.abs(bench.errors(second, 2 * np.array(bench.ladder))).max() < 4


def test_a_run_of_other_beads_is_left_out(bench):
    found = bench.find(bench.events(), bench.events([3, 1000, 1500, 30000, 45000]))
    assert [bool(run.reason) for run in found.runs] == [False, True]
    assert len(found.peaks) == 16 and "run_left_out" in bench.codes(found)


def test_order_and_unit_change_nothing(bench):
    columns = bench.events([0, 35, 120, 400, 1500], second=0.5)
    order = bench.rng.permutation(4000)
    other = {name: values[order] / (1024 if name == "FL1-A" else 1) for name, values in columns.items()}
    for a, b in zip(bench.find(columns).peaks, bench.find(other).peaks, strict=True):
        assert (a.mean, a.variance, a.n_mean) == pytest.approx((1024 * b.mean, 1024**2 * b.variance, b.n_mean), 1e-3)


def test_samples_are_the_rows_that_they_name(bench):
    columns = bench.events()
    columns["FL1-A"][::50] = np.nan
    for peak in bench.find(columns).peaks:
        sample = peak.sample
        assert np.array_equal(sample.values, columns["FL1-A"].astype(np.float32)[sample.rows])
        assert sample.window[0] <= sample.values.min() and sample.values.max() <= sample.window[1]


def test_one_tube_a_population(bench):
    means = [410, 5, 15, 3200]
    run = prepare([bench.file(bench.events([mean])) for mean in means], PeakOptions(), name="tubes")
    found = collect([run], "FL1-A", PeakOptions())
    assert_recovered(bench, found, sorted(means))
    assert [peak.sample.file for peak in found.peaks] == [1, 2, 0, 3]


def test_a_given_gate_replaces_the_automatic_one(bench):
    columns = bench.events()
    found = bench.find(columns, gate={"fsc-a": (48_000, 60_000)})
    assert found.runs[0].gate.kept == np.sum(columns["FSC-A"] >= 48_000) and not found.regated


def test_drift_and_a_clog_are_reported_and_a_time_window_removes_them(bench):
    columns = bench.events(n=1500)
    late = np.arange(12_000) >= 8000
    columns |= {"Time": np.arange(12_000.0) + 4000 * late, "FL1-A": columns["FL1-A"] * (1 + 0.12 * late)}
    file = bench.file(columns, keywords={"$TIMESTEP": "0.01"})
    whole = collect([prepare([file], PeakOptions(), name="a")], "FL1-A", PeakOptions())
    assert bench.codes(whole) == {"drift", "unsteady_flow"} and len(whole.peaks) == 8
    early = collect([prepare([file], PeakOptions(time=(0, 79)), name="a")], "FL1-A", PeakOptions())
    assert not early.warnings
    assert_recovered(bench, early, bench.ladder)
    with pytest.raises(InputError, match="no event lies between"):
        prepare([file], PeakOptions(time=(500, 600)), name="a")


def test_cells_with_several_populations_are_not_beads(bench):
    columns, kind = bench.events(), bench.rng.integers(3, size=6400)
    columns["FL1-A"] = bench.rng.lognormal(np.log([100, 2000, 30000])[kind], 0.3)
    with pytest.raises(PeakError, match="not beads") as refusal:
        bench.find(columns)
    assert pickle.loads(pickle.dumps(refusal.value)).peak_set.runs[0].histogram.counts.sum() > 6000


def test_refusals_name_their_cause(bench):
    noisy = bench.events(second=1) | {"FL1-A": bench.rng.normal(0, 9, 6400)}
    with pytest.raises(PeakError, match=r"only noise.*FL1-A, FL2-A \(8 bead peaks\)"):
        bench.find(noisy)
    with pytest.raises(PeakError, match=r"no channel 'PE'.*FL2-A \(8 bead peaks\), FSC-A,"):
        bench.find(noisy, channel="PE")
    with pytest.raises(PeakError, match="too few peaks"):
        bench.find(bench.events([5, 3000]))
    with pytest.raises(PeakError, match="8 populations were found, not the 6"):
        bench.find(bench.events(), peaks=6)
    with pytest.raises(PeakError, match="fewer than 50 events"):
        bench.find(bench.events(n=3))


def test_without_a_channel_the_refusal_lists_them_and_survives_pickling(bench):
    with pytest.raises(PeakError, match=r"no channel was chosen.*--channel.*FL1-A \(8 bead peaks\), FSC-A") as refusal:
        bench.find(bench.events(), channel=None)
    error = pickle.loads(pickle.dumps(refusal.value))
    assert (error.code, error.peak_set.channel, str(error)) == ("no_channel_chosen", "FL1-A", str(refusal.value))
    assert "Choose one with `channel`." in error.worded("python")


def test_runs_from_two_instruments_are_refused(bench):
    names = [("LSRII", "7"), ("LSR II", "7"), ("LSRII", ""), ("LSRII", "8"), ("LSR II", ""), ("Aurora", "")]
    keywords = [{"$CYT": model} | ({"$CYTSN": serial} if serial else {}) for model, serial in names]
    files = [bench.file(bench.events(), keywords=own) for own in keywords]
    first, *others = [prepare([file], PeakOptions(), name=file.path.name) for file in files]
    for same in others[:2]:
        assert len(collect([first, same], "FL1-A", PeakOptions()).used) == 16
    for other in others[2:]:
        with pytest.raises(PeakError, match="different instruments"):
            collect([first, other], "FL1-A", PeakOptions())


@pytest.mark.parametrize("values", [[1.0], [7.0] * 500, [np.nan] * 500, [0.0, np.inf] * 250])
@pytest.mark.parametrize("name", ["FL1-A", "FSC-A"])
def test_a_survey_never_raises(bench, values, name):
    run = prepare([bench.file({name: np.array(values)})], PeakOptions(), name="odd")
    assert peak_channels(run) == {}
    assert survey(run, "absent").runs[0].reason

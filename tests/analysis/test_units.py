"""Calibrations in a maker's unit."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cytobayes
from cytobayes import InputError
from cytobayes.analysis.units import assign
from cytobayes.errors import Notice
from cytobayes.io.schema import Assigned
from tests.cases import DIGITAL, REAL_TWIN, table

TRUTH, C, _ = DIGITAL
PER_SIGNAL = 5.0
VALUES = [PER_SIGNAL * (c + TRUTH.k_a) for c in C[1:]]
AF02 = [792, 2079, 6588, 16471, 47497, 137049, 271647]
AK02 = [771, 2106, 6262, 15183, 45292, 136258, 291042]
AF02_MEPE = [531, 1504, 4819, 12506, 36159, 109588, 250892]


@pytest.fixture(scope="module")
def plain():
    return cytobayes.fit(table(TRUTH, C, [1, 4]), engine="stanli", outside={"illumination": 0})


@pytest.fixture(scope="module")
def lsrii(data):
    return cytobayes.fit(data / "lsrii-sweep/400V.fcs", channel="FITC-A", engine="stanli")


def assigned(result, values=VALUES, unit="MEFL", **options):
    return assign(result, Assigned(values=values, unit=unit, **options))


def doubts(result):
    return {notice.code for notice in result.warnings if notice.code.startswith("assigned")}


def test_no_value_is_dropped_for_a_blank_that_is_a_guess(plain):
    warnings = (Notice.of("blank_unsure"),)
    unsure = replace(plain, record=replace(plain.record, peak_set=replace(plain.record.peak_set, warnings=warnings)))
    with pytest.raises(InputError, match="--no-blank"):
        assigned(unsure, [40, *VALUES])
    assert assigned(plain, [40, *VALUES]).record.assigned.peaks[0].assigned == VALUES[0]
    assert assigned(unsure, [0, *VALUES]).record.assigned.peaks[0].assigned == VALUES[0]


def test_three_labelled_peaks_keep_all_their_values(data):
    values, path = [AF02[j] for j in (1, 4, 6)], data / "faults/three-labelled-peaks.fcs"
    result = cytobayes.fit(path, channel="FITC-A", assigned=values, unit="MEFL", engine="stanli")
    assert [peak.assigned for peak in result.record.assigned.peaks] == values
    with pytest.raises(InputError, match="--blank"):
        cytobayes.fit(path, channel="FITC-A", assigned=values[1:], unit="MEFL", engine="stanli")


def test_the_scale_is_recovered_and_the_signals_stay_as_they_were(plain):
    result = assigned(plain)
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert (summary["unit"], doubts(result), result.status) == ("MEFL", set(), plain.status)
    assert summary["parameters"]["c[5]"]["median"] == pytest.approx(PER_SIGNAL * C[5], rel=0.005)
    assert all(abs(peak["residual"]) < 0.02 for peak in summary["assigned"]["peaks"])
    for group in ("posterior", "prior", "ridge"):
        for moment in ("mean", "variance"):
            before, after = (
                getattr(one.parameters(group), moment)(one.groups[group]["c"], one.gains(group))
                for one in (plain, result)
            )
            np.testing.assert_allclose(after, before, rtol=1e-9)
        for name in ("blank", "linear", "floor"):
            np.testing.assert_allclose(result.groups[group][name], getattr(result.parameters(group), name), rtol=1e-6)


def test_a_shared_uncertainty_stays_whole_and_separate_ones_average(plain):
    def error(**options):
        return float(np.log(assigned(plain, **options).posterior["c"].sel(population=5)).std())

    assert error() < 0.01
    assert error(uncertainty=0.1) == error(shared_uncertainty=0.1) == pytest.approx(0.1, rel=0.05)
    assert error(uncertainty=[0.1] * 7) == pytest.approx(0.1 / 7**0.5 * (9 / 7) ** 0.5, rel=0.08)  # Student's t on 9


def test_the_uncertainty_reaches_each_event(plain):
    exact, loose = (cytobayes.events(assigned(plain, uncertainty=u), [50_000.0], gain=1).table for u in (None, 0.1))
    assert exact["f_mean"][0] == pytest.approx(PER_SIGNAL * 50_000, rel=0.01)
    assert exact["f_sd"][0] / exact["f_mean"][0] < 0.015
    assert loose["f_sd"][0] / loose["f_mean"][0] == pytest.approx(0.1, rel=0.1)


def test_the_latent_figures_are_those_of_the_rescaled_draws(plain):
    counts = np.random.default_rng(0).normal([-30, 10, 5000], [20, 20, 100], (4, 1000, 3))

    def figures(draws):
        limits = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
        return {"f_mean": draws.mean((0, 1)), "f_sd": draws.std((0, 1)), "f_lower": limits[0], "f_upper": limits[1]}

    events = plain.groups["events"].isel(event=slice(3)).assign({k: ("event", v) for k, v in figures(counts).items()})
    posterior = plain.posterior.assign(F=(("chain", "draw", "event"), counts))
    latent = replace(plain, groups={**plain.groups, "events": events, "posterior": posterior})
    result = assigned(latent, uncertainty=0.05)
    exact = figures(result.posterior["F"].values)
    for name, values in exact.items():
        assert (np.abs(result.groups["events"][name].values - values) < 0.15 * exact["f_sd"]).all()


def test_autofluorescence_is_included_or_not():
    truth, c, gains = REAL_TWIN
    bright = replace(truth, k_a=30)
    result = cytobayes.fit(table(bright, c[:5], gains[2:], 5000), engine="stanli", outside={"k_a": 30})
    for includes in (True, False):
        values = [2 * (label + 30 * includes) for label in c[1:5]]
        right, wrong = (assigned(result, values, includes_autofluorescence=way) for way in (includes, not includes))
        assert right.record.assigned.per_signal.median == pytest.approx(2, rel=0.01)
        assert (doubts(right), doubts(wrong)) == (set(), {"assigned_mismatch"})


def test_gaps_and_an_entry_for_the_blank(plain):
    whole = assigned(plain).posterior
    assert all(assigned(plain, [first, *VALUES]).posterior.equals(whole) for first in (0, None, 30))
    gapped = assigned(plain, [None, "", *VALUES[2:6], float("nan")]).record.assigned
    assert [peak.residual is None for peak in gapped.peaks] == [True] * 2 + [False] * 4 + [True]
    assert gapped.peaks[6].fitted.median == pytest.approx(VALUES[6], rel=0.01)
    assert doubts(assigned(plain, [None] * 6 + VALUES[6:])) == {"assigned_unchecked"}


def test_a_scale_that_the_data_leave_open_identifies_nothing(plain):
    truth, c, gains = REAL_TWIN
    no_blank = cytobayes.fit(table(truth, c[1:4], gains[2:]), engine="stanli", blank=False)
    for result in (assigned(plain, uncertainty=0.5), assigned(no_blank, c[1:4], includes_autofluorescence=False)):
        assert "identified" not in {result.status[name] for name in ("c[2]", "linear", "blank")}
        assert "The scale in MEFL" in result.record.advice[-1]
    assert assigned(plain, uncertainty=0.5).status["sigma_v2"] == "identified"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"values": VALUES[:5]}, "5 values were assigned, and the beads have 7"),
        ({"values": VALUES[::-1]}, "must rise"),
        ({"values": [None] * 7}, "must rise"),
        ({"values": VALUES, "uncertainty": 5}, "write 5 % as 0.05"),
        ({"values": VALUES, "uncertainty": [0.1, 0.1]}, "one for each value"),
    ],
)
def test_unusable_values_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        cytobayes.fit(table(TRUTH, C, [1], 200), engine="stanli", assigned=given, unit="MEFL")


@pytest.mark.parametrize(
    ("values", "unit", "expected"),
    [
        (AF02, "MEFL", set()),
        (AK02, "MEFL", {"assigned_mismatch"}),
        (AF02_MEPE, "MEPE", {"assigned_mismatch", "assigned_channel"}),
        ([None, *AF02[:-1]], "MEFL", {"assigned_shifted"}),
        ([*AF02[1:], None], "MEFL", {"assigned_shifted"}),
    ],
)
def test_values_of_another_lot_channel_or_peak_are_noticed(lsrii, values, unit, expected):
    result = assigned(lsrii, values, unit)
    assert doubts(result) == expected
    assert (result.status["c[4]"] == "identified") == ("assigned_shifted" not in expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # FlowCal is older than NumPy 2
def test_beads_and_events_agree_with_flowcal(lsrii, data):
    flowcal = pytest.importorskip("FlowCal")
    path, channel = data / "lsrii-sweep/400V.fcs", "FITC-A"
    np.random.seed(0)  # noqa: NPY002  FlowCal's clustering draws from the global generator
    sample = flowcal.transform.to_rfi(flowcal.io.FCSData(str(path)))
    beads = flowcal.gate.density2d(sample, ["FSC-A", "SSC-A"], gate_fraction=0.3)
    theirs = flowcal.mef.get_transform_fxn(beads, [[0, *AF02]], [channel], full_output=True)
    curve = theirs.fitting["std_crv"][0]
    result = assigned(lsrii, AF02)
    ours = np.array([peak.fitted.median for peak in result.record.assigned.peaks])
    of_beads = ours[-5:] / curve(theirs.statistic["values"][0][-5:]) - 1
    events = cytobayes.events(result, path).table
    rows = np.concatenate([peak.sample.rows for peak in result.peak_set.peaks[-5:]])
    of_events = events["f_mean"].to_numpy()[rows] / curve(np.asarray(sample[:, channel])[rows]) - 1
    assert len(rows) > 1000
    assert np.abs(of_beads).max() < 0.05
    assert np.abs(of_events).max() < 0.05

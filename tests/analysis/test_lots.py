"""Comparisons of simulated lots, whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cytobayes import InputError
from cytobayes.analysis.lots import Lot, compare_lots
from cytobayes.analysis.lots.decision import decide_ratios
from cytobayes.inference.diagnostics import ess_mean
from cytobayes.inference.engines.protocol import Effort
from cytobayes.inference.fit import Method
from cytobayes.io.schema import Assigned, Beads, Comparing
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.reasons import SATURATED
from tests.cases import peak_set
from tests.lots import LABELS, LOGARITHMIC, TRUTH, at_margin, compared, lot, one_peak

PEAKS = [f"c[{j}]" for j in range(1, 8)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def changed():
    """Peak 3 is 20 % brighter, and the beads are less uniform and more autofluorescent."""
    rng, other = np.random.default_rng(1), replace(TRUTH, sigma_v2=2 * TRUTH.sigma_v2, k_a=TRUTH.k_a + 30)
    lots = lot(rng), lot(rng, one_peak(3, 1.2), truth=other)
    return lots, compared(*lots)


def covers(row, truth):
    return abs(row["mean"] - truth) < 3 * row["sd"]


def codes(comparison):
    return {notice.code for notice in comparison.warnings}


def gap(one, other):
    """Between two means of draws, in Monte Carlo errors."""
    return abs(one.mean() - other.mean()) / np.sqrt(sum(x.var() / ess_mean(x[None])[0] for x in (one, other)))


def test_each_change_is_found_and_nothing_else(changed):
    summary = changed[1].summary()
    rows = summary["quantities"]
    assert summary["verdict"] == "different"
    assert "peak 3 is" in summary["answer"]
    assert [name for name, row in rows.items() if row["verdict"] == "different"] == ["c[3]", "blank"]
    assert all(covers(rows[name]["ratio"], 1.2 if name == "c[3]" else 1) for name in PEAKS)
    assert covers(rows["sigma_v2"]["ratio"], 2)
    assert covers(rows["blank"]["difference"], 30)
    assert not {"k_a", "sigma_t2"} & rows.keys()


@pytest.mark.parametrize("engine", ["numba", "cmdstan"])
def test_engines_agree(changed, engine, request):
    other = compared(*changed[0], engine=request.getfixturevalue(engine) if engine == "cmdstan" else engine, seed=2)
    assert (other.passed, other.record.engine) == (True, engine)
    for name in ("sigma_v2_ratio", "linear_ratio", "blank_difference", "common_factor"):
        assert gap(other.posterior[name].values, changed[1].posterior[name].values) < 4


@settings(max_examples=6)
@given(
    ratios=st.lists(st.floats(0.85, 1.2), min_size=8, max_size=8),
    runs=st.tuples(st.integers(1, 3), st.integers(1, 3)),
    setting=st.sampled_from([400.0, 420.0]),
    seed=st.integers(0, 99),
)
@example(ratios=[1, 1.08, 1, 1, 1, 1, 1, 1], runs=(1, 2), setting=400.0, seed=0)
def test_swapping_the_lots_inverts_each_ratio(ratios, runs, setting, seed):
    rng = np.random.default_rng(seed)
    gains = [rng.lognormal(0, 0.01, count) for count in runs]
    lots = lot(rng, 1.0, gains[0]), lot(rng, np.array(ratios), gains[1], replace(TRUTH, k_a=15), setting=setting)
    forth, back = compared(*lots), compared(*lots[::-1], seed=2)
    for name in {"c_ratio", "shape", "sigma_v2_ratio", "linear_ratio"} & set(forth.posterior):
        both = (np.moveaxis(np.atleast_3d(np.log(one.posterior[name].values)), -1, 0) for one in (forth, back))
        assert all(gap(there, -again) < 4.5 for there, again in zip(*both, strict=True))
    # Monte Carlo error moves a limit of the interval by about 0.1 SD, so a verdict that near its edge may turn.
    assert back.verdict in {at_margin(forth, margin).verdict for margin in (0.095, 0.1, 0.105)}


@given(
    centres=st.lists(st.floats(-0.3, 0.3), min_size=1, max_size=7),
    sd=st.floats(0.001, 0.2),
    margins=st.lists(st.floats(0.001, 1), min_size=2, max_size=6),
)
def test_a_wider_margin_only_moves_towards_equivalent(centres, sd, margins):
    ratios = np.exp(centres + sd * np.random.default_rng(0).standard_t(4, (500, len(centres))))
    order = ["different", "inconclusive", "equivalent"]
    ranks = [order.index(decide_ratios(ratios, margin).verdict) for margin in sorted(margins)]
    assert ranks == sorted(ranks)


def test_the_margin_does_not_touch_the_draws(changed):
    wide = compared(*changed[0], margin=0.3)
    assert wide.verdict == "equivalent"
    assert wide.posterior.equals(changed[1].posterior)


def test_the_rule_at_its_edges(rng):
    z = rng.standard_normal((200_000, 7)) / 100
    verdicts = [decide_ratios(1.1 * np.exp(z[:, :1] + k / 100), 0.1).verdict for k in (-1.7, -1.6, 1.9, 2.0)]
    assert verdicts == ["equivalent", "inconclusive", "inconclusive", "different"]
    assert decide_ratios(np.exp(z[:, :1] / 10) * 0.905, 0.1).verdict == "different"  # the limit is 1 / 1.1
    # Each peak is equivalent by itself, and all seven together are not.
    assert decide_ratios(1.1 * np.exp(z - 0.02), 0.1).verdict == "inconclusive"


def test_nonlinearity_cancels_at_one_setting_only(rng):
    bend, other = rng.normal(0, 0.03, (2, 8))
    reference = lot(rng, bend=bend, scale=LOGARITHMIC)
    same = compared(reference, lot(rng, bend=bend, scale=LOGARITHMIC))
    apart = compared(reference, lot(rng, gains=(2,), bend=other, setting=440.0, scale=LOGARITHMIC))
    assert same.verdict == "equivalent"
    near, far = ([one.summary()["shape"]["quantities"][name]["ratio"] for name in PEAKS] for one in (same, apart))
    assert all(covers(row, 1) for row in near + far)
    assert near[4]["sd"] < 0.012 < far[4]["sd"] / 2
    assert apart.summary()["quantities"]["sigma_v2"]["verdict"] is None


def test_a_common_factor_is_judged_against_the_drift(rng):
    lots = lot(rng), lot(rng, 1.2)
    steady, shaky = (compared(*lots, drift=drift).summary() for drift in (0.01, 0.1))
    assert (steady["verdict"], shaky["verdict"]) == ("different", "inconclusive")
    assert steady["shape"]["verdict"] == shaky["shape"]["verdict"] == "equivalent"
    assert covers(steady["common_factor"]["ratio"], 1.2)
    assert shaky["common_factor"]["ratio"]["sd"] == pytest.approx(1.2 * 0.1 * 2**0.5, rel=0.1)
    assert "10.0%" in shaky["assumptions"][0]
    assert "runs of each lot" in shaky["advice"][0]


def test_replicates_measure_the_drift_of_gain_and_baseline(rng):
    steps = np.array([-1.5, -0.5, 0.5, 1.5]) / np.std([-1.5, -0.5, 0.5, 1.5], ddof=1)
    sd = TRUTH.variance(0, 1) ** 0.5
    summary = compared(*(lot(rng, 1, np.exp(0.05 * steps), baselines=0.5 * sd * steps) for _ in range(2))).summary()
    # Six repeats and the two that the assumption counts as; 7.34 is the median of chi-square on 8.
    assert summary["drift"]["median"] == pytest.approx(np.sqrt((6 * 0.05**2 + 2 * 0.01**2) / 7.34), rel=0.06)
    assert summary["baseline_drift"]["median"] == pytest.approx(np.sqrt((6 * 0.5**2 + 2 * 0.1**2) / 7.34), rel=0.12)
    assert summary["quantities"]["c[1]"]["ratio"]["sd"] < 0.05
    assert summary["quantities"]["blank"]["verdict"] == "inconclusive"


def test_replicates_of_one_day_do_not_shrink_the_drift_between_days(rng):
    def error(second):
        lots = [lot(rng, gains=(1,) * 4, acquired=f"2024-05-{day}T10:00:00") for day in ("01", second)]
        return compared(*lots).summary()["common_factor"]["ratio"]["sd"]

    assert error("01") < 0.006 < 0.014 < error("09")


def test_different_settings_compare_shape_unless_gains_are_stated(rng):
    reference = replace(lot(rng), assigned=Assigned(values=LABELS[1:], unit="MEFL"))
    unknown = compared(reference, lot(rng, 1.4, (3,), setting=460.0))
    summary = unknown.summary()
    assert (summary["basis"], summary["common_factor"], summary["transferred"]) == ("shape", None, None)
    assert "shape_only" in codes(unknown)
    assert "in shape" in summary["answer"]
    assert all(covers(summary["quantities"][name]["ratio"], 1) for name in PEAKS)
    assert "blank" not in summary["quantities"]
    stated = compared(lot(rng, gain=1.0), lot(rng, 1.4, (3,), setting=460.0, gain=3.0))
    assert (stated.verdict, codes(stated)) == ("different", {"stated_gains"})
    assert covers(stated.summary()["common_factor"]["ratio"], 1.4)


def test_a_lot_of_half_the_brightness_at_another_setting_is_not_equivalent(rng):
    comparison = compared(lot(rng), lot(rng, 0.5, (3,), setting=460.0))
    summary = comparison.summary()
    assert (comparison.verdict, summary["verdict"]) == ("inconclusive", "inconclusive")
    assert summary["shape"]["verdict"] == "equivalent"
    assert str(comparison).startswith("Verdict: inconclusive (shape alone: equivalent)")
    assert "whatever their shape" in summary["decision_rule"]


def test_wider_peaks_are_blamed_on_the_beads_only_where_the_model_is_exact(changed):
    summary = changed[1].summary()
    row = summary["quantities"]["sigma_v2"]
    assert row["ratio"]["lower"] > 1.25 and row["verdict"] is None and "alignment or flow" in row["reason"]
    assert "sigma_v2" not in summary["answer"] and any("flow rate" in line for line in summary["advice"])
    exact = compared(*(replace(one, assumed=Assumptions(strict=True)) for one in changed[0]))
    assert exact.summary()["quantities"]["sigma_v2"]["verdict"] == "different"


@pytest.mark.parametrize(("ratio", "marks"), [(0.8, (False, True)), (1.0, (True, False)), (1.0, (True, True))])
def test_compensated_runs_get_no_verdict_either_way(rng, ratio, marks):
    reference = replace(lot(rng, compensated=marks[0]), assigned=Assigned(values=LABELS[1:], unit="MEFL"))
    summary = compared(reference, lot(rng, ratio, compensated=marks[1])).summary()
    rows = [*summary["quantities"].values(), *summary["shape"]["quantities"].values(), summary["common_factor"]]
    assert (summary["verdict"], summary["shape"]["verdict"]) == ("inconclusive", "inconclusive")
    assert all(row["verdict"] is None and "compensated" in row["reason"] for row in rows)
    assert covers(summary["common_factor"]["ratio"], ratio)
    assert summary["transferred"] is None and "without compensation" in summary["advice"][0]


def test_one_shared_setting_ties_two_sweeps(rng):
    lots = lot(rng, 1, (1, 4), setting=[400, 480]), lot(rng, 0.8, (0.3, 1), setting=[340, 400])
    assert covers(compared(*lots).summary()["common_factor"]["ratio"], 0.8)


def test_two_instruments_share_nothing(rng):
    other = replace(TRUTH, omega=3000, sigma_s2=6, B_mean=200, B=300)
    summary = compared(lot(rng, serial="A1"), lot(rng, one_peak(4, 1.3), (5,), other, serial="B2")).summary()
    assert (summary["model"], summary["basis"], summary["verdict"]) == ("separate", "shape", "inconclusive")
    assert summary["shape"]["verdict"] == "different" and "differ in shape" in summary["answer"]
    assert covers(summary["quantities"]["c[4]"]["ratio"], 1.3 ** (6 / 7))
    assert summary["quantities"]["sigma_v2"]["verdict"] is None


def test_without_a_blank_whole_signals_are_compared(rng):
    comparison = compared(lot(rng, labels=LABELS[1:]), lot(rng, one_peak(1, 1.3)[1:], labels=LABELS[1:]))
    rows = comparison.summary()["quantities"]
    assert "no_common_blank" in codes(comparison)
    assert covers(rows["c[1]"]["ratio"], TRUTH.mean(1.3 * LABELS[1], 1) / TRUTH.mean(LABELS[1], 1))
    assert [rows[name]["verdict"] for name in PEAKS] == ["different"] + ["equivalent"] * 6


def test_labelling_variance_is_compared_once_leds_settle_it():
    truths = replace(TRUTH, sigma_t2=3), replace(TRUTH, sigma_t2=9)
    found = [peak_set(truth, LABELS, [1], 5000, seed, led=True) for seed, truth in enumerate(truths)]
    lots = [Lot("lot", own, Assumptions("restored")) for own in found]
    row = compared(*lots).summary()["quantities"]["sigma_t2"]
    assert row["verdict"] == "different"
    assert covers(row["ratio"], 3)


def test_a_spread_that_the_peaks_only_bound_gets_no_verdict(rng):
    row = compared(*(lot(rng, labels=LABELS[:4]) for _ in range(2))).summary()["quantities"]["sigma_v2"]
    assert (row["verdict"], row["p_equivalent"]) == (None, None)


def test_peaks_that_one_lot_lacks_are_listed(rng):
    found = lot(rng, one_peak(7, 1.5)).peak_set
    peaks = tuple(replace(peak, reason=SATURATED) if peak.population == 7 else peak for peak in found.peaks)
    summary = compared(lot(rng), Lot("clipped", replace(found, peaks=peaks))).summary()
    assert summary["not_compared"] == [{"population": 7, "reason": "candidate: saturated"}]
    assert summary["verdict"] == "equivalent"
    assert "does not cover peak 7" in summary["answer"]


def test_failed_diagnostics_give_no_verdict(changed):
    comparison = compare_lots(*changed[0], Comparing(), Method(engine="stanli", effort=Effort(2, 20, 20)))
    assert (comparison.passed, comparison.verdict) == (False, "inconclusive")
    assert "diagnostics_failed" in codes(comparison)


def test_what_cannot_be_matched_is_refused(rng):
    usual = replace(lot(rng), beads=Beads(product="RCP-30-5A"))
    others = {
        "channels differ": replace(usual, peak_set=replace(usual.peak_set, channel="PE-A")),
        "different bead products": replace(usual, beads=Beads(product="URCP-38-2K")),
        "7 and 5 labelled peaks": lot(rng, labels=LABELS[:6]),
        "steps between their peaks": lot(rng, labels=150 * (1.6 ** np.arange(8) - 1)),
    }
    for cause, other in others.items():
        with pytest.raises(InputError, match=cause):
            compared(usual, other)


def test_transferred_values_follow_the_truth_and_carry_the_uncertainty(rng):
    ratios = np.array([1, 0.9, 1, 1.1, 0.95, 1, 1.05, 1.2])
    values = 5 * (LABELS[1:] + TRUTH.k_a)
    assigned = Assigned(values=[*values[:2], None, *values[3:]], unit="MEFL", uncertainty=0.03)
    carried = compared(replace(lot(rng), assigned=assigned), lot(rng, ratios)).summary()["transferred"]
    for peak, truth in zip(carried["peaks"], 5 * (LABELS * ratios + TRUTH.k_a)[1:], strict=True):
        assert peak["value"]["median"] == pytest.approx(truth, rel=0.015)
        assert 0.03 < peak["value"]["sd"] / truth < 0.05
    assert Assigned(**carried["assigned"]).shared_uncertainty == pytest.approx(np.hypot(0.03, 0.01414), rel=0.1)

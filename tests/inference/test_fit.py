from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import cytobayes
from cytobayes.inference.engines.protocol import Effort
from cytobayes.inference.fit import Method, fit_peaks
from cytobayes.model.assumptions import Assumptions, Outside, PriorInterval
from cytobayes.model.moments import LABEL_POWER, Parameters
from cytobayes.model.reasons import SATURATED
from tests.cases import DIGITAL, DIM, REAL, REAL_TWIN, SYNTHETIC, decades, distance, peak_set, table

PAPER = Assumptions("kept", strict=True)
SPLIT = ("k_a", "B", "sigma_s2", "sigma_t2")


def fitted(found, assumed=None, **method):
    return fit_peaks(found, assumed or Assumptions(), Method(engine="stanli", **method))


def codes(result):
    return {warning.code for warning in result.warnings}


def errors(result, truth, c):
    """Each identified quantity's distance from the truth, in its own SDs."""
    values = {f"c[{j}]": label for j, label in enumerate(filter(None, c), 1)}
    return {
        name: (row["mean"] - (values[name] if name in values else getattr(truth, name))) / row["sd"]
        for name, row in result.summary()["parameters"].items()
        if row["status"] == "identified"
    }


@st.composite
def experiments(draw):
    baseline, labelling = (
        draw(st.sampled_from(["unknown", "kept", "restored"])),
        draw(st.sampled_from(list(LABEL_POWER))),
    )
    unit, shot = draw(decades(-3, 3)), draw(decades(-2, 0))
    light = unit * draw(decades(1, 2))
    left = {"unknown": draw(st.floats(0, 1)), "kept": 1, "restored": 0}[baseline] * light
    k_a, volume, omega = unit * draw(decades(-1, 1.5)), draw(decades(-4, -2)), unit**2 * draw(decades(-1, 2))
    label = unit * shot * draw(decades(-1, 0.5))
    truth = Parameters(k_a, light, left, volume, label, unit * shot, omega, LABEL_POWER[labelling])
    c = [0, *(100 * unit * draw(st.floats(2, 4)) ** np.arange(draw(st.integers(3, 8))))][draw(st.booleans()) :]
    extras = {"background": draw(st.booleans()), "led": draw(st.booleans())}
    # This one design has a curved ridge and takes a minute.
    assume(not (baseline == "kept" and c[0] and extras["led"] and not extras["background"]))
    gains = [1, 3, 10, 30][: draw(st.integers(1, 4))]
    found = peak_set(truth, c, gains, draw(st.sampled_from([300, 2000, 10000])), draw(st.integers(0, 99)), **extras)
    return truth, c, found, Assumptions(baseline, labelling, strict=draw(st.booleans()))


@settings(max_examples=25, phases=[Phase.generate])  # shrinking would take hundreds of fits
@given(experiments())
def test_a_fit_recovers_what_it_calls_identified(experiment):
    truth, c, found, assumed = experiment
    result = fitted(found, assumed)
    assert result.passed
    assert np.abs(list(errors(result, truth, c).values())).max(initial=0) < 4.5
    assert not {"background_conflict", "led_conflict"} & codes(result)


def test_the_papers_synthetic_table():
    result = cytobayes.fit(table(*SYNTHETIC, 50_000), baseline="kept", strict=True, engine="stanli")
    for peak in (peak for peak in result.summary()["peaks"] if peak["run"] == "gain 9"):
        assert peak["population"] == 0 or peak["model_mean"] == pytest.approx(peak["mean"], rel=0.00184)
        assert peak["model_sd"] ** 2 == pytest.approx(peak["sd"] ** 2, rel=0.0268)
    assert result.status["k_a"] == "bounded"
    assert np.abs(list(errors(result, *SYNTHETIC[:2]).values())).max() < 4
    assert abs(errors(result, replace(SYNTHETIC[0], sigma_v2=0.00105), SYNTHETIC[1])["sigma_v2"]) > 4


def exact(case, events, **extras):
    """Peaks with exactly the truth's moments."""
    truth, c, _ = case
    found = peak_set(*case, 10, **extras)

    def expected(peak):
        gain, label = found.run(peak.run).gain, c[peak.population or 0]
        moments = (
            truth.background(gain)
            if peak.population is None
            else (truth.mean(label, gain), truth.variance(label, gain))
        )
        return replace(peak, mean=moments[0], variance=moments[1], n_mean=events, n_variance=events, sample=None)

    return replace(found, peaks=tuple(map(expected, found.peaks)))


def test_two_points_of_the_ridge_give_one_posterior_and_a_range_that_holds_both():
    first, second = fitted(exact(REAL, 10**6), PAPER), fitted(exact(REAL_TWIN, 10**6), PAPER, seed=2)
    assert distance(first, second) < 4.5
    rows = first.summary()["parameters"]
    assert {rows[name]["status"] for name in SPLIT} == {"bounded"}
    assert list(rows["sigma_s2"]["range"].values()) == pytest.approx([0.084, 0.110], abs=0.001)
    assert list(rows["sigma_t2"]["range"].values()) == pytest.approx([0.076, 0.102], abs=0.001)
    line = next(line for line in repr(first).splitlines() if line.startswith("sigma_s2"))
    assert " to " in line and "+/-" not in line


def test_background_runs_close_the_ridge():
    rows = fitted(peak_set(*REAL_TWIN, 10_000, background=True), PAPER).summary()["parameters"]
    for name in ("k_a", "B", "sigma_s2"):
        assert rows[name]["status"] == "identified"
        assert rows[name]["mean"] == pytest.approx(getattr(REAL_TWIN[0], name), rel=0.06)


def test_full_rank_is_not_enough_for_identified():
    result = fitted(peak_set(*REAL_TWIN[:2], [90], 10_000, background=True), PAPER)
    assert (result.status["k_a"], result.status["sigma_s2"]) == ("identified", "bounded")
    assert "determined in principle" in " ".join(result.summary()["advice"])
    assert fitted(exact(REAL, 5000, background=True), PAPER).status["k_a"] == "bounded"


def test_a_prior_that_decides_is_not_called_identified():
    found = peak_set(*DIGITAL)
    result = fitted(found, Assumptions(priors={"sigma_v2": PriorInterval(4.99e-4, 5.01e-4)}))
    assert result.summary()["parameters"]["sigma_v2"]["sd"] < 1e-6
    assert (result.status["sigma_v2"], fitted(found).status["sigma_v2"]) == ("bounded", "identified")


def test_outside_values_close_the_ridge_or_are_named_in_a_conflict():
    found = peak_set(*REAL_TWIN, 5000)
    fixed = fitted(found, replace(PAPER, outside={"k_a": Outside(2.9235)}))
    assert [fixed.status[name] for name in SPLIT] == ["fixed", "identified", "identified", "identified"]
    assert (fixed.posterior["k_a"] == 2.9235).all() and not codes(fixed)
    assert np.abs(list(errors(fixed, *REAL_TWIN[:2]).values())).max() < 4
    wrong = fitted(found, Assumptions(outside={"sigma_s2": Outside(0.3, 0.01)}))
    assert "sigma_s2" in next(w.message for w in wrong.warnings if w.code == "outside_conflict")
    assert "identified" not in {wrong.status[name] for name in (*SPLIT, "linear")}


@pytest.mark.parametrize("kind", ["background", "led"])
def test_runs_that_contradict_the_beads_are_named_and_close_nothing(kind):
    found = peak_set(*DIGITAL, **{kind: True})
    assert not codes(fitted(found))
    noisy = [replace(peak, variance=2 * peak.variance) if peak.population is None else peak for peak in found.peaks]
    result = fitted(replace(found, peaks=tuple(noisy)))
    assert f"{kind}_conflict" in codes(result)
    assert result.status["sigma_s2"] == "bounded"


def changed(found, where, **factors):
    def change(peak):
        return replace(peak, sample=None, **{name: getattr(peak, name) * factor for name, factor in factors.items()})

    return replace(found, peaks=tuple(change(peak) if where(peak) else peak for peak in found.peaks))


def test_model_checks_name_the_fault():
    found = peak_set(*DIGITAL)
    assert "blank_mismatch" in codes(fitted(changed(found, lambda peak: peak.population == 0, variance=2)))
    squeezed = changed(found, lambda peak: (peak.run, peak.population) == ("gain 4", 7), mean=0.93)
    assert "nonlinear_detector" in codes(fitted(squeezed))
    wide = changed(found, lambda peak: (peak.run, peak.population) == ("gain 4", 3), variance=1.6)
    assert "poor_fit" in codes(fitted(wide, Assumptions(strict=True)))
    peak = found.peaks[4]
    lopsided = peak.mean + peak.variance**0.5 * (np.random.default_rng(0).gamma(4, size=2000) - 4) / 2
    peaks = (*found.peaks[:4], replace(peak, sample=replace(peak.sample, values=lopsided)), *found.peaks[5:])
    assert "peak_shape" in codes(fitted(replace(found, peaks=peaks)))
    volts = tuple(replace(run, gain=run.gain + 1) for run in found.runs)
    assert "gain_mismatch" in codes(fitted(replace(found, runs=volts)))


def test_an_unusable_population_keeps_its_number_and_gets_no_value():
    found = peak_set(*DIGITAL)
    peaks = tuple(replace(peak, reason=SATURATED) if peak.population in (2, 7) else peak for peak in found.peaks)
    result = fitted(replace(found, peaks=peaks))
    assert [result.status[f"c[{j}]"] for j in (2, 3, 7)] == ["bounded", "identified", "unidentified"]
    assert list(result.summary()["parameters"]["c[2]"]["range"].values()) == pytest.approx([150, 1250], rel=0.02)


def test_too_few_populations_are_refused_before_sampling():
    with pytest.raises(cytobayes.InputError, match="too few peaks"):
        fitted(peak_set(DIGITAL[0], [0, 150], [1, 4]))


def test_a_poor_run_is_retried_and_then_marked():
    result = fitted(peak_set(*DIGITAL), effort=Effort(draws=20))
    assert not result.passed
    assert result.record.diagnostics.attempts == 3
    assert "bulk ESS" in result.warnings[0].message


def test_the_full_model_recovers_dim_populations_and_the_approximate_one_warns():
    found = peak_set(*DIM[:2], [1, 2], 10_000)
    approximate, full = fitted(found, PAPER), fit_peaks(found, PAPER, Method("full", "numba"))
    assert "--model full" in next(w.message for w in approximate.warnings if w.code == "approximation")
    assert full.passed and not codes(full)
    assert np.abs(list(errors(full, *DIM[:2]).values())).max() < 4
    assert full.status == approximate.status
    for name in SPLIT:
        assert abs(full.posterior[name].mean() - getattr(DIM[0], name)) < 4 * full.posterior[name].std()
    assert "peak_shape" in codes(approximate)


def test_latent_counts_are_the_posterior_under_the_full_model():
    events = table(REAL[0], REAL[1][:4], [90, 810], 100).sample(frac=1, random_state=0)
    options = {"baseline": "kept", "strict": True, "engine": "stanli"}
    latent, full = (
        cytobayes.fit(events, model="latent", keep_draws=True, **options),
        cytobayes.fit(events, model="full", **options),
    )
    found = latent.groups["events"]
    assert latent.passed and distance(latent, full) < 4.5
    assert found["signal"].values == pytest.approx(events["signal"].values[found["row"]])
    assert latent.posterior["F"].mean(("chain", "draw")).values == pytest.approx(found["f_mean"].values)
    # The same posterior on a grid, over the full model's draws.
    draws = full.posterior.stack(sample=("chain", "draw")).isel(sample=slice(None, None, 4))
    p = {name: draws[name].values[:, None] for name in ("k_a", "B", "sigma_v2", "sigma_t2", "sigma_s2", "omega")}
    scores, ratios = [], []
    for i in range(100, 800, 7):
        signal, gain, j = events.iloc[int(found["row"][i])][["signal", "gain", "population"]]
        c = draws["c"].sel(population=j).values[:, None] if j else 0
        f = c + p["k_a"] + np.linspace(-6, 6, 200) * np.sqrt((c + p["k_a"]) ** 2 * p["sigma_v2"] + c * p["sigma_t2"])
        noise = np.sqrt(gain**2 * p["sigma_s2"] * (f + p["B"]).clip(0) + p["omega"])
        weights = stats.norm.pdf(np.linspace(-6, 6, 200)) * stats.norm.pdf(signal, gain * (f + p["B"]), noise)
        weights /= weights.sum(axis=1, keepdims=True) * len(weights)
        mean, sd = (weights * f).sum(), np.sqrt((weights * f**2).sum() - (weights * f).sum() ** 2)
        scores.append((float(found["f_mean"][i]) - mean) / sd)
        ratios.append(float(found["f_sd"][i]) / sd)
    assert np.abs(scores).max() < 0.15  # 4 Monte Carlo errors of the two sets of draws
    assert np.abs(np.log(ratios)).max() < 0.1


def test_a_large_latent_model_says_its_cost_and_subsampling_is_recorded():
    events = table(*SYNTHETIC, 10_000)
    with pytest.raises(cytobayes.InputError, match=r"minutes.*--model full"):
        cytobayes.fit(events, model="latent")
    result = cytobayes.fit(events, model="latent", subsample=450, strict=True, engine="stanli")
    assert "subsampled" in codes(result)
    assert (result.groups["events"].sizes["event"], result.record.settings["subsample"]) == (450, 450)


@pytest.mark.parametrize("weights", [{}, {0: 20, 1: 5}])
def test_the_point_estimate_is_the_maximum_that_scipy_finds(weights):
    events = table(*REAL, 300)
    estimate = cytobayes.maximum_likelihood(events, baseline="kept", weights=weights)
    signal, gain, j = (events[name].values for name in ("signal", "gain", "population"))
    names = ["blank", "sigma_v2", "linear", "floor", "omega", *(f"c[{i}]" for i in range(1, 9))]

    def terms(logs):
        blank, volume, linear, floor, omega, *c = np.exp(logs)
        c = np.array([0, *c])[j]
        return stats.norm.logpdf(
            signal, gain * (blank + c), np.sqrt(gain**2 * (volume * c**2 + linear * c + floor) + omega)
        )

    ours, each = (
        np.log([estimate.parameters[name] for name in names]),
        np.array([weights.get(i, 1) for i in range(9)])[j],
    )
    best = optimize.minimize(lambda logs: -each @ terms(logs), ours + 0.01)
    assert each @ terms(ours) == pytest.approx(-best.fun, abs=1e-3)
    assert estimate.log_likelihood == pytest.approx(terms(ours).sum(), abs=1e-5)
    assert set(estimate.arbitrary) == set(SPLIT)

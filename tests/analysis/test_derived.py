from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import cytobayes
from cytobayes import InputError
from cytobayes.analysis.budget import SOURCES
from cytobayes.errors import Notice
from cytobayes.inference.record import AssignedScale
from cytobayes.inference.status import Status
from cytobayes.model.intervals import Estimate
from cytobayes.model.names import Name
from cytobayes.model.simulation import draw_fluorophores, draw_signal
from tests import cases, reported

PAPER, LABELS, GAINS = cases.REAL
TWIN = cases.REAL_TWIN[0]


def variance(p, c, gain):
    """The paper's two stages, by the law of total variance."""
    bead = (c + p.k_a) ** 2 * p.sigma_v2 + c * p.sigma_t2
    return gain**2 * (bead + p.sigma_s2 * (c + p.k_a + p.B)) + p.omega


def bead_share(p, c, gain):
    return 100 * gain**2 * ((c + p.k_a) ** 2 * p.sigma_v2 + c * p.sigma_t2) / variance(p, c, gain)


def limits_of(found, name):
    return [found[end].sel(quantity=name).values for end in ("lower", "upper")]


def status_of(found, name):
    return found["status"].sel(quantity=name).values


@pytest.fixture(scope="module")
def fitted():
    table = cases.table(*cases.REAL, events=10_000)
    return cytobayes.fit(table, strict=True, baseline="kept", engine="stanli", beads={"diameter": 10.2})


@pytest.fixture(scope="module")
def exact(fitted):
    """That fit, with every draw at the paper's table."""
    values = {name: value for name, value in asdict(PAPER).items() if name != "power"} | {"c": np.array(LABELS[1:])}
    groups = {
        name: group.assign({key: 0 * group[key] + value for key, value in values.items()})
        for name, group in fitted.groups.items()
        if name in ("posterior", "ridge")
    }
    return replace(fitted, groups={**fitted.groups, **groups})


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    return cytobayes.load(reported.study(tmp_path_factory) / "result.nc")


@pytest.fixture(scope="module")
def one_gain():
    return cytobayes.fit(cases.table(*cases.DIGITAL[:2], [1]), engine="stanli")


@pytest.fixture(scope="module")
def with_led():
    return cytobayes.fit(
        cases.table(*cases.DIGITAL, events=10_000, led=True), engine="stanli", outside={"illumination": 0}
    )


def test_the_budget_sums_to_the_models_variance(exact):
    found = cytobayes.budget(exact, gain=GAINS).isel(chain=0, draw=0)
    expected = variance(PAPER, np.array(LABELS)[:, None], np.array(GAINS))
    for parts in (SOURCES, found.attrs["parts"], ("beads", "instrument"), ("total",)):
        np.testing.assert_allclose(sum(found[part] for part in parts), expected, rtol=1e-12)
    np.testing.assert_allclose(sum(found[f"{part}_percent"] for part in SOURCES), 100)
    np.testing.assert_allclose(found["beads_percent"], bead_share(PAPER, np.array(LABELS)[:, None], np.array(GAINS)))


def test_each_term_is_the_variance_that_its_source_alone_gives(exact):
    found = cytobayes.budget(exact, 50.0, gain=90).isel(chain=0, draw=0)
    rng, quiet = np.random.default_rng(0), {"sigma_v2": 0, "sigma_t2": 0, "sigma_s2": 0, "omega": 0}
    terms = {"sigma_v2": ["volume"], "sigma_t2": ["labelling"], "omega": ["electronic"]}
    for name, parts in (terms | {"sigma_s2": ["shot_signal", "shot_background"]}).items():
        alone = replace(PAPER, **quiet | {name: getattr(PAPER, name)})
        signal = draw_signal(alone, draw_fluorophores(alone, np.full(200_000, 50.0), rng), 90, rng)
        assert sum(found[part].item() for part in parts) == pytest.approx(signal.var(), rel=0.015)


def test_the_papers_diameter_and_its_q_and_b(exact):
    assert cytobayes.diameter_sd(exact)["sd"].mean() == pytest.approx(0.2255, abs=5e-5)
    found = cytobayes.classical(exact, gain=90).isel(chain=0, draw=0)
    q, b = found["Q"].item(), found["B"].item()
    assert 1 / q == pytest.approx(0.1015 + 0.11)
    assert b / q == pytest.approx(0.11 * 5.812 - 0.035 * 0.1015)
    # The classical form, in which autofluorescence counts as label, must give the model's variance.
    light = 500 + PAPER.k_a
    classical = 90**2 * ((light + found["B_effective"].item()) / q + PAPER.sigma_v2 * light**2)
    assert classical == pytest.approx(variance(PAPER, 500, 90))


def test_a_fit_recovers_the_diameter_and_bounds_q(fitted):
    low, high = limits_of(cytobayes.diameter_sd(fitted), "sd")
    assert low < 0.2255 < high < 1.02 * low
    # Q leaves out the part of `linear` that autofluorescence brings, so it moves along the ridge.
    found = cytobayes.classical(fitted)
    low, high = limits_of(found, "Q")
    assert status_of(found, "Q") == "bounded"
    assert all(low < 1 / (p.sigma_t2 + p.sigma_s2) < high for p in (PAPER, TWIN))


def test_noise_to_signal(exact):
    found = cytobayes.noise_to_signal(exact, [0, 100, 1e4], gain=[30, 810])["ratio"].isel(chain=0, draw=0)
    c, gain = np.array([[0], [100], [1e4]]), np.array([30, 810])
    np.testing.assert_allclose(found, np.sqrt(variance(PAPER, c, gain)) / (gain * (c + PAPER.k_a + PAPER.B)))


def test_an_open_split_is_a_range_that_holds_the_whole_ridge(fitted):
    found = cytobayes.budget(fitted, 10.0, gain=810)
    low, high = limits_of(found, "beads_percent")
    shares = [bead_share(p, 10.0, 810) for p in (PAPER, TWIN)]
    assert status_of(found, "beads_percent") == "bounded"
    assert low < min(shares) < max(shares) < high
    assert status_of(found, "total") == "identified"


def test_the_prior_names_no_dominant_source(sweep):
    found = cytobayes.budget(sweep, 1000.0, setting=500)
    assert "labelling_and_shot" in found.attrs["parts"]
    assert found["dominant"] == "labelling_and_shot"
    low, high = limits_of(found, "labelling_split")
    assert low < 1 and high > 99
    # The draws' own interval follows the prior, and is narrower than what the data allow.
    assert np.quantile(found["labelling_split"], 0.025) > 1


def test_an_led_series_separates_the_terms(with_led):
    found = cytobayes.budget(with_led, 1000.0, gain=4)
    assert {"labelling", "shot_signal"} <= set(found.attrs["parts"])
    assert found["dominant"] == "shot_signal"
    low, high = limits_of(found, "beads_percent")
    assert low < bead_share(cases.DIGITAL[0], 1000, 4) < high < low + 10


def test_one_gain_determines_the_limits_there_and_nowhere_else(one_gain):
    assert "electronic_and_background" in cytobayes.budget(one_gain).attrs["parts"]
    assert status_of(cytobayes.limits(one_gain), "detection") == "identified"
    assert status_of(cytobayes.limits(one_gain, gain=10), "detection") == "bounded"
    assert status_of(cytobayes.setting_range(one_gain), "lowest_gain") == "unidentified"


def test_without_a_blank_no_limit_is_identified():
    result = cytobayes.fit(cases.table(cases.DIGITAL[0], cases.DIGITAL[1][1:], [1, 4]), engine="stanli")
    found = cytobayes.limits(result)
    assert "identified" not in found["status"].values
    low, high = limits_of(found, "blank")
    assert low < norm.isf(0.05) * np.sqrt(variance(cases.DIGITAL[0], 0, 1)) < high


@pytest.mark.parametrize(
    "change",
    [
        {"warnings": [Notice("outside_conflict", "")]},
        {
            "assigned": AssignedScale("MEFL", False, "signal", Estimate.of(np.ones(9)), ()),
            "status": dict.fromkeys([Name("c", 1), Name("c", 2)], Status.BOUNDED),
        },
    ],
)
def test_a_doubted_value_or_unit_leaves_no_limit_identified(fitted, change):
    assert status_of(cytobayes.limits(fitted), "detection") == "identified"
    doubted = fitted.recording(**change)
    assert status_of(cytobayes.limits(doubted), "detection") == "bounded"


def events(truth, label, gain, rng):
    return draw_signal(truth, draw_fluorophores(truth, np.full(400_000, label), rng), gain, rng)


@pytest.mark.parametrize(("gain", "alpha", "beta"), [(30, 0.05, 0.05), (810, 0.05, 0.05), (90, 0.01, 0.2)])
def test_the_limits_have_their_error_rates(exact, gain, alpha, beta):
    found = cytobayes.limits(exact, gain=gain, alpha=alpha, beta=beta, cv=0.1).isel(chain=0, draw=0)
    rng, threshold = np.random.default_rng(1), found["threshold"].item()
    # The margin is sampling error, and the skew of shot noise that a normal peak leaves out.
    assert np.mean(events(PAPER, 0.0, gain, rng) > threshold) == pytest.approx(alpha, rel=0.06)
    assert np.mean(events(PAPER, found["detection"].item(), gain, rng) < threshold) == pytest.approx(beta, rel=0.06)
    label = found["quantitation"].item()
    assert events(PAPER, label, gain, rng).std() / (gain * label) == pytest.approx(0.1, rel=0.01)


def test_fitted_limits_have_them_too_and_the_usual_shortcut_does_not(with_led):
    found, truth = cytobayes.limits(with_led, gain=4), cases.DIGITAL[0]
    threshold, blank, detection = (found[name].mean().item() for name in ("threshold", "blank", "detection"))
    rng = np.random.default_rng(2)
    assert np.mean(events(truth, 0.0, 4, rng) > threshold) == pytest.approx(0.05, abs=0.005)
    assert np.mean(events(truth, detection, 4, rng) < threshold) == pytest.approx(0.05, abs=0.005)
    assert np.mean(events(truth, 2 * blank, 4, rng) < threshold) > 0.09


def test_a_precision_that_no_brightness_reaches(fitted):
    found = cytobayes.limits(fitted, cv=0.05)  # the beads' volume alone spreads by 6.6 %
    assert np.isinf(limits_of(found, "quantitation")).all()


def test_the_range_of_gains_solves_its_definitions(exact):
    found = cytobayes.setting_range(exact, 20, 5000, populations=(10, 30), tolerance=0.2, ceiling=2e6)
    found = found.isel(chain=0, draw=0)
    lowest = brentq(lambda g: PAPER.omega / variance(PAPER, 20, g) - 0.2, 1, 1e4)
    highest = brentq(lambda g: PAPER.mean(5000, g) + 3 * np.sqrt(variance(PAPER, 5000, g)) - 2e6, 1, 1e4)
    for end, gain in (("lowest", lowest), ("highest", highest)):
        apart = 20 * gain / sum(np.sqrt(variance(PAPER, c, gain)) for c in (10, 30))
        assert found[f"{end}_gain"].item() == pytest.approx(gain)
        assert found[f"{end}_separation"].item() == pytest.approx(apart)


def test_the_range_of_settings_is_the_simulated_detectors(sweep):
    truth = reported.TRUTH
    unit = reported.gain(sweep.peak_set.run(sweep.record.reference_run).setting)
    found = cytobayes.setting_range(sweep, 0, 9000 * unit)
    rules = {
        "lowest": lambda g: truth.omega / variance(truth, 0, g) - 0.1,
        "highest": lambda g: truth.mean(9000, g) + 3 * np.sqrt(variance(truth, 9000, g)) - reported.CEILING,
    }
    for end, rule in rules.items():
        draws = found[f"{end}_setting"]
        assert abs(draws.mean() - brentq(lambda v, rule=rule: rule(reported.gain(v)), 300, 900)) < 3 * draws.std() < 20


def test_a_setting_beyond_those_calibrated_is_only_a_side(sweep):
    found = cytobayes.setting_range(sweep, dim=1e7, bright=1.0)
    assert limits_of(found, "lowest_setting") == [-np.inf, min(reported.SETTINGS)]
    assert limits_of(found, "highest_setting") == [max(reported.SETTINGS), np.inf]
    assert status_of(found, "highest_setting") == "bounded"


def test_separation_gives_the_share_misassigned(exact):
    found = cytobayes.separation(exact, 0, 4, gain=90).isel(chain=0, draw=0)
    rng = np.random.default_rng(3)
    dim, bright = events(PAPER, 0.0, 90, rng), events(PAPER, 4.0, 90, rng)
    cut = brentq(lambda x: np.mean(dim > x) - np.mean(bright < x), dim.mean(), bright.mean())
    assert found["misassigned_percent"].item() == pytest.approx(100 * np.mean(dim > cut), rel=0.02)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("budget", {"brightness": -1}, "brightness"),
        ("budget", {"brightness": "dim"}, "brightness"),
        ("budget", {"gain": [1, float("nan")]}, "gain"),
        ("budget", {"gain": 1, "setting": 400}, "only one"),
        ("limits", {"run": "none.fcs"}, "400V.fcs"),
        ("limits", {"setting": 900}, "350 to 650"),
        ("limits", {"alpha": 5}, "below 0.5"),
        ("setting_range", {"populations": [1]}, "two brightnesses"),
        ("diameter_sd", {"diameter": 0}, "diameter"),
    ],
)
def test_bad_arguments_are_refused(sweep, name, options, words):
    with pytest.raises(InputError, match=words):
        getattr(cytobayes, name)(sweep, **options)


def test_a_diameter_is_asked_for(one_gain):
    with pytest.raises(InputError, match=r"\[beads\]"):
        cytobayes.diameter_sd(one_gain)

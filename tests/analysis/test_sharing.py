"""What the detectors share, against simulated instruments and an LED series."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cytobayes
from cytobayes.analysis.instrument.quadratics import fit_quadratic, pooled
from cytobayes.analysis.instrument.sharing import find_sharing, gains_of, with_volume_limit
from cytobayes.analysis.instrument.tables import sharing_table, sharing_words, shot_noise_table
from cytobayes.analysis.units import assign
from cytobayes.api.instrument import detector_peaks, fit_instrument
from cytobayes.io.fcs import read_fcs
from cytobayes.io.schema import Assigned, Config
from tests.lasers import DETECTOR, LABELS, shared_by, simulated, true_cv, true_groups, truth

SIGMA_S2 = DETECTOR["sigma_s2"]
VOLUME, LASERS = 0.006, [(3, 0.02), (3, 0.01), (3, 0.015)]
FAR_RED = {"channels": ["L1D3-A", "L3D3-A"], "cv": 0.05}
THREE_LASERS = truth(VOLUME, LASERS, dyes=[FAR_RED])


def holds(estimate, value):
    """Within 3.5 SDs, as a test makes many such claims at once."""
    return abs(estimate.mean - value) < 3.5 * estimate.sd


def members(shared):
    return [group.channels for group in shared.groups]


@pytest.fixture(scope="module")
def two_settings(tmp_path_factory):
    """At the higher gain, the brightest peaks of the brighter detectors saturate."""
    return simulated(tmp_path_factory.mktemp("lasers"), THREE_LASERS, gains=[1, 12])


def test_the_quadratic_is_that_of_numpy_and_too_few_peaks_give_none():
    rng = np.random.default_rng(1)
    x, precision = np.geomspace(10, 1e5, 6)[:, None] * [1, 2], rng.uniform(1, 2, (6, 2))
    y = rng.normal(5 + 2 * x + 1e-3 * x**2, 1, (3, 6, 2))
    precision[:3, 1] = 0
    fitted = fit_quadratic(x, y, precision, power=1)
    expected, covariance = np.polyfit(x[:, 0], y.mean(axis=0)[:, 0], 2, w=precision[:, 0] ** 0.5, cov="unscaled")
    assert (fitted.value[0], 1 / fitted.precision[0]) == pytest.approx((expected[1], covariance[1, 1]))
    assert fitted.precision[1] == 0
    twice = pooled([fitted, replace(fitted, blocks=fitted.blocks + 1)])
    assert twice.value[0] == pytest.approx(fitted.value[0] + 0.5)
    assert twice.chi_square[0] == pytest.approx(2 * fitted.chi_square[0] + fitted.precision[0] / 2)


def test_the_simulator_gives_the_covariances_of_its_truth(tmp_path):
    true = THREE_LASERS | {"c": [50_000]}
    simulated(tmp_path, true, events=20_000, blank=False, doublets=0, debris=0, led=[100])
    file, led = read_fcs(tmp_path / "gain-1.fcs"), read_fcs(tmp_path / "led/led-0.fcs")
    logs = {name: np.log(file.column(file.find(name))) for name in ("L1D1-A", "L1D2-A", "L1D3-A", "L2D1-A", "L3D3-A")}
    for other, expected in [("L1D2-A", 0.02**2 + 0.5 / 50_000), ("L2D1-A", 0)]:
        assert np.cov(logs["L1D1-A"], logs[other])[0, 1] == pytest.approx(VOLUME**2 + expected, abs=1.5e-5)
    assert np.cov(logs["L1D3-A"], logs["L3D3-A"])[0, 1] == pytest.approx(VOLUME**2 + 0.05**2, rel=0.05)
    assert np.var(led.column(led.find("L3D3-A"))) == pytest.approx(320 + 150 * SIGMA_S2, rel=0.05)


@pytest.mark.parametrize(
    ("change", "out", "cause"),
    [
        ({"illumination": 0.5}, "beads", "no illumination"),
        ({"dyes": [{"channels": "L4D1-A", "cv": 0.1}]}, "beads", "no laser has the channel L4D1-A"),
        ({}, "beads.csv", "an event table has one channel"),
    ],
)
def test_a_truth_that_cannot_be_drawn_is_refused(change, out, cause, tmp_path):
    with pytest.raises(cytobayes.InputError, match=cause):
        cytobayes.simulate({"truth": THREE_LASERS | change}, tmp_path / out)


def test_lasers_and_an_uneven_dye_are_found_over_two_settings(two_settings):
    shared = shared_by(two_settings)
    assert set(members(shared)) == true_groups(THREE_LASERS)
    for group in shared.groups:
        true = true_cv(THREE_LASERS, group.channels)
        assert holds(group.cv, true) and not holds(group.cv, 1.15 * true)
    assert [list(group.channels) for group in shared.groups if group.stands_out] == [FAR_RED["channels"]]
    best = (VOLUME**2 + 1 / sum(cv**-2 for cv in (0.02, 0.01, 0.015))) ** 0.5
    assert shared.volume_cv.lower == 0 and shared.volume_cv.upper == pytest.approx(1.03 * best, rel=0.05)
    for name in ("L1D1-A", "L2D1-A", "L3D1-A"):
        estimate = shared.sigma_s2_if_shared[name]
        assert holds(estimate, SIGMA_S2) and not holds(estimate, SIGMA_S2 + DETECTOR["sigma_t2"])


def test_labelling_that_is_not_shared_counts_as_shot_noise(tmp_path):
    shared = shared_by(simulated(tmp_path, truth(VOLUME, [(2, 0.01, 0.0), (2, 0.02, 1.0)], sigma_t2=1.5)))
    apart, together = (shared.sigma_s2_if_shared[name] for name in ("L1D1-A", "L2D1-A"))
    assert holds(apart, SIGMA_S2 + 1.5) and not holds(apart, SIGMA_S2) and holds(together, SIGMA_S2)


def test_a_label_on_the_surface_allows_more_volume(tmp_path):
    true = truth(0.015, [(2, 0.0), (2, 0.02)])
    cytobayes.simulate({"truth": true, "labelling": "surface", "experiment": {"events": 1000}}, tmp_path)
    config = Config(inputs=[tmp_path / "gain-1.fcs"])
    assert shared_by(config, power=2 / 3).volume_cv.upper == pytest.approx(1.04 * 0.015, rel=0.06)


def test_one_detector_limits_volume_only_to_its_own_cv(tmp_path):
    shared = shared_by(simulated(tmp_path, truth(VOLUME, [(1, 0.02)])))
    assert members(shared) == [("L1D1-A",)] and not shared.limits_volume and not shared.sigma_s2_if_shared
    assert shared.volume_cv.upper == pytest.approx(shared.groups[0].cv.upper)


def test_too_few_events_give_nothing(tmp_path):
    shared = shared_by(simulated(tmp_path, truth(VOLUME, [(2, 0.02)]), events=80))
    assert (shared.volume_cv, shared.groups, list(shared.left_out)) == (None, (), ["L1D1-A", "L1D2-A"])


@pytest.mark.parametrize(
    ("file", "channels", "reason"),
    [
        ("faults/one-lot-compensated.fcs", ["FITC-A", "PE-A"], "compensation"),
        ("stanford-lsrii/beads.fcs", ["FITC-H", "PE-H"], "height"),
        ("faults/dirty-eight-peaks.fcs", ["FL1-Area", "FL2-Area"], "aggregates"),
    ],
)
def test_channels_that_would_mislead_give_nothing(data, file, channels, reason):
    shared = shared_by(Config(inputs=[data / file], channels=channels))
    assert (shared.volume_cv, shared.groups, shared.sigma_s2_if_shared) == (None, (), {})
    assert list(shared.left_out) == channels and all(reason in why for why in shared.left_out.values())


def led_slope(files, channel):
    """From the plain moments of each level that is on scale."""
    levels = [np.asarray(file.column(file.find(channel)), float) for file in files]
    cores = [x[np.abs(x - np.median(x)) < 5 * x.std()] for x in levels if x.max() < 262_000]
    mean, variance = np.array([[x.mean(), x.var()] for x in cores]).T
    return np.polyfit(mean, variance, 2, w=1 / variance)[1]


def test_a_real_instrument_has_its_four_lasers_and_the_shot_noise_of_its_led(data):
    folder = data / "stanford-lsrii"
    shared = shared_by(Config(inputs=[folder / "beads.fcs"]))
    blue, violet, red, green = members(shared)
    assert blue == ("FITC-A", "PerCP-Cy5-5-A") and len(violet) == 8
    assert [name[:3] for name in red] == ["APC"] * 3 and [name[:2] for name in green] == ["PE"] * 5
    assert 0.004 < shared.volume_cv.upper < 0.009 and not any(group.stands_out for group in shared.groups)
    files = [read_fcs(path) for path in (folder / "led").iterdir()]
    pairs = [(estimate, led_slope(files, name)) for name, estimate in shared.sigma_s2_if_shared.items()]
    assert sum(one.lower < led < one.upper and one.sd < 0.1 * one.mean for one, led in pairs) >= 16
    assert sum(one.lower < 1.3 * led < one.upper for one, led in pairs) <= 2


CHANNELS = ["L1D3-A", "L2D1-A", "L2D2-A"]


@pytest.fixture(scope="module")
def instrument(two_settings):
    return fit_instrument(two_settings.model_copy(update={"channels": tuple(CHANNELS)}), cores=1)


def test_the_limit_narrows_illumination_and_the_budget(instrument):
    limit, fit = instrument.record.shared.volume_cv.upper, instrument["L1D3-A"]
    sigma_v2 = VOLUME**2 + 0.02**2 + 0.05**2
    share = fit.summary()["parameters"]["illumination"]["range"]
    assert share["upper"] == 1 and share["lower"] == pytest.approx(1 - limit**2 / sigma_v2, abs=0.01)
    assert share["lower"] < 1 - VOLUME**2 / sigma_v2
    assert float(fit.parameters().volume_variance.max()) == pytest.approx(limit**2, rel=0.01)
    assert 0 < float(cytobayes.budget(fit)["upper"].sel(quantity="volume_percent").max()) < 7
    assert any("loaded unevenly" in line for line in fit.assumptions)
    assert not any("one channel cannot" in line for line in fit.record.advice)
    assert "next-lasers" not in [one.key for one in fit.next_measurements]


def test_an_assumed_illumination_is_kept(instrument):
    fit = instrument["L1D3-A"]
    strict = fit.recording(assumed=replace(fit.record.assumed, strict=True))
    assert with_volume_limit(strict, instrument.record.shared).posterior.equals(fit.posterior)


def test_it_is_saved_and_shown_with_its_assumption(instrument, tmp_path):
    instrument.save(tmp_path / "all.nc")
    again = cytobayes.load(tmp_path / "all.nc")
    assert again.record.shared == instrument.record.shared
    summary = json.loads(json.dumps(again.summary()))
    assert [group["channels"] for group in summary["shared"]["groups"]] == [CHANNELS[:1], CHANNELS[1:]]
    assert summary["channels"]["L1D3-A"]["sigma_s2_if_shared"] is None
    estimate = summary["channels"]["L2D1-A"]["sigma_s2_if_shared"]
    assert estimate["mean"] == pytest.approx(SIGMA_S2, abs=3.5 * estimate["sd"])
    assert [row[0] for row in shot_noise_table(again).rows] == CHANNELS[1:] and len(sharing_table(again).rows) == 2
    assert "The CV of L1D3-A is 5." in sharing_words(again)[1]
    assert "assumes that the detectors of a group" in " ".join(again.text().split())


def test_the_shot_noise_is_in_the_assigned_unit(two_settings, instrument):
    values = Assigned(values=[10 * (c + DETECTOR["k_a"]) for c in LABELS], unit="MEFL", uncertainty=0.1)
    found = detector_peaks(two_settings.model_copy(update={"channels": CHANNELS}))
    gains = gains_of({"L2D1-A": assign(instrument["L2D1-A"], values)})
    shared = find_sharing(found.runs, found.peak_sets, gains)
    plain, assigned = (one.sigma_s2_if_shared["L2D1-A"] for one in (instrument.record.shared, shared))
    assert assigned.median == pytest.approx(10 * plain.median, rel=0.03)
    assert assigned.sd / assigned.mean == pytest.approx(np.hypot(0.1, plain.sd / plain.mean), rel=0.1)
    assert find_sharing(found.runs, found.peak_sets, gains) == shared

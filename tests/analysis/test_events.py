"""The posteriors: against SciPy, against known truths, and their invariants."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cytobayes
from benchmarks.speed_events import by_quadrature
from cytobayes.analysis.events.detector import Detector, Noise, Readout
from cytobayes.analysis.events.posterior import FIGURES, nodes, tabulate
from cytobayes.analysis.units import assign
from cytobayes.io.schema import Assigned
from cytobayes.model.peaks import Scale
from cytobayes.model.simulation import draw_fluorophores, draw_signal
from tests import cases
from tests.event_cases import ALL_SHOT, beads_alone, codes, coverage, strict_and_dim, with_background, without_blank

PARTS = ("mean", "sd", "lower", "upper")


def simulated(truth, net, gain, seed=0):
    return draw_signal(truth, net + truth.k_a, gain, np.random.default_rng(seed))


@pytest.mark.parametrize(("name", "gain"), [("f", 1), ("net", 9)])
def test_figures_match_quad_over_all_draws_on_both_sides_of_the_kink(name, gain):
    signal = gain * np.array([-1, 0.3, 6, 60, 7000])
    found = cytobayes.events(strict_and_dim(), signal, gain=gain)[[f"{name}_{part}" for part in PARTS]].to_numpy()
    exact = np.array([by_quadrature(strict_and_dim(), x, gain, name) for x in signal])
    assert np.abs((found - exact) / exact[:, 1:2]).max() < 0.01
    assert np.abs((signal / gain - 0.5 - 0.5 * (name == "net") - exact[:, 0]) / exact[:, 1]).max() > 0.1


@pytest.mark.parametrize("gain", [30, 810])
@pytest.mark.parametrize("level", [0, 2, 300, 30_000])
def test_flat_intervals_cover_with_background_runs(gain, level):
    truth, net = cases.REAL[0], np.full(40_000, float(level))
    signal = simulated(truth, net, gain)
    events = cytobayes.events(with_background(), signal, gain=gain)
    assert not events.conservative
    assert 0.94 < coverage(events, "f", net + truth.k_a) < 0.96
    assert 0.94 < coverage(events, "net", net) < 0.96
    assert np.mean(events["p_above_blank"] > 0.975) == pytest.approx(np.mean(events["net_lower"] > 0), abs=0.002)
    assert level or np.mean(events["net_mean"] < 0) > 0.4
    noisier = simulated(replace(truth, sigma_s2=1.3 * truth.sigma_s2, omega=1.3 * truth.omega), net, gain)
    assert coverage(cytobayes.events(with_background(), noisier, gain=gain), "net", net) < 0.94


@pytest.mark.parametrize("level", [0, 100, 20_000])
def test_beads_alone_cover_at_the_noisiest_end_of_the_ridge(level):
    net = np.full(40_000, float(level))
    events = cytobayes.events(beads_alone(), simulated(ALL_SHOT, net, 4), gain=4)
    assert events.conservative
    assert "LED" in next(notice.message for notice in events.warnings if notice.code == "conservative")
    assert events.summary()["headline"] == "net"
    assert 0.94 < coverage(events, "net", net) < 0.97
    assert coverage(events, "f", net + ALL_SHOT.k_a) > 0.94
    if level == 20_000:  # the posterior's own average over the ridge would not do
        half = 1.96 * np.sqrt(float(beads_alone().posterior["sigma_s2"].mean()) * level)
        assert np.mean(np.abs(events["net_mean"] - net) < half) < 0.9


def test_without_a_blank_the_limits_span_the_unknown_zero():
    net = np.full(20_000, 50.0)
    events = cytobayes.events(without_blank(), simulated(ALL_SHOT, net, 1))
    assert {"no_blank", "conservative", "gain_assumed"} <= codes(events)
    assert coverage(events, "net", net) > 0.94
    assert np.mean(events["flag"] == "extrapolated") > 0.5


def test_an_assigned_unit_brings_its_uncertainty():
    values = Assigned.model_validate(
        {"values": [7.0 * c for c in cases.DIGITAL[1][1:]], "unit": "MEFL", "shared_uncertainty": 0.05}
    )
    plain, scaled = (cytobayes.events(r, [20_000.0], gain=1) for r in (beads_alone(), assign(beads_alone(), values)))
    assert scaled.summary()["unit"] == "MEFL"
    assert scaled["net_mean"][0] == pytest.approx(7 * plain["net_mean"][0], rel=0.01)
    assert scaled["net_sd"][0] == pytest.approx(7 * np.hypot(plain["net_sd"][0], 0.05 * 20_000), rel=0.15)


def two_populations(noise, width, seed=0, events=5000):
    rng = np.random.default_rng(seed)
    return np.append(rng.normal(2 * noise, width * noise, events), 60 * noise * rng.lognormal(0, 0.5, events))


def test_the_empirical_prior_shrinks_a_dim_population_and_returns_the_distribution():
    truth, noise = cases.REAL[0], 5.4
    net = two_populations(noise, 0.5)
    signal = simulated(truth, net, 30, seed=1)
    flat, shrunk = (cytobayes.events(with_background(), signal, gain=30, prior=p) for p in ("flat", "empirical"))
    before, after = (np.sqrt(np.mean((one["net_mean"] - net)[:5000] ** 2)) for one in (flat, shrunk))
    assert after < 0.7 * before
    for half in (slice(5000), slice(5000, None)):
        assert 0.92 < coverage(shrunk.table[half], "net", net[half]) < 0.98
    assert flat.distribution is None
    grid, density = shrunk.distribution["net"].to_numpy(), shrunk.distribution["density"].to_numpy()
    cumulative = np.append(0, np.cumsum(np.diff(grid) * (density[1:] + density[:-1]) / 2))
    assert stats.kstest(net, lambda x: np.interp(x, grid, cumulative)).statistic < 0.02
    assert stats.ks_2samp(net, flat["net_mean"]).statistic > 0.06


def test_the_empirical_prior_leaves_a_lone_event_alone():
    net = np.append(two_populations(5.4, 0.3, events=2000), [55.0, 50_000.0])
    events = cytobayes.events(with_background(), simulated(cases.REAL[0], net, 30), gain=30, prior="empirical")
    assert np.all(np.abs(events["net_mean"] - net)[-2:] < 3 * events["net_sd"][-2:])


def test_the_empirical_prior_covers_where_the_largest_noise_would_shrink_too_far():
    quiet = replace(ALL_SHOT, sigma_s2=0.05, sigma_t2=2.35, B=ALL_SHOT.floor / 0.05 - ALL_SHOT.k_a)
    assert quiet.variance(3000, 4) == pytest.approx(ALL_SHOT.variance(3000, 4), rel=1e-4)
    net = np.random.default_rng(1).normal(3000, 70, 4000)  # narrower than the largest shot noise, of 85
    events = cytobayes.events(beads_alone(), simulated(quiet, net, 4), gain=4, prior="empirical")
    assert coverage(events, "net", net) > 0.94


def test_each_gain_of_a_table_has_its_own_posterior():
    gains = np.tile([30.0, 810.0], 300)
    net = np.random.default_rng(2).normal(100, 10, 600)
    frame = pd.DataFrame({"signal": simulated(cases.REAL[0], net, gains), "gain": gains})
    for prior in ("flat", "empirical"):
        both = cytobayes.events(with_background(), frame, prior=prior)
        alone = cytobayes.events(with_background(), frame["signal"][1::2], gain=810, prior=prior)
        assert np.allclose(both["net_upper"][1::2], alone["net_upper"], rtol=1e-3)


def test_an_event_does_not_depend_on_the_others():
    signal = np.array([-300.0, 170.0, 5000.0])
    alone, among = (cytobayes.events(beads_alone(), x, gain=1).table[:3] for x in (signal, [*signal, -1e7, 1e12]))
    assert np.allclose(alone[list(FIGURES)], among[list(FIGURES)], rtol=1e-9)


@pytest.mark.parametrize("open_ridge", [False, True])
def test_the_beads_are_covered_under_their_own_populations(open_ridge):
    (truth, c, gains), result = (
        ((ALL_SHOT, *cases.DIGITAL[1:]), beads_alone()) if open_ridge else (cases.REAL, with_background())
    )
    rng, counts = np.random.default_rng(0), []
    for gain in gains:  # as cases.table draws them
        for label in c:
            counts.append(draw_fluorophores(truth, np.full(10_000, float(label)), rng))
            draw_signal(truth, counts[-1], gain, rng)
        if not open_ridge:
            counts.append(np.zeros(10_000))
            draw_signal(truth, counts[-1], gain, rng)
    beads = cytobayes.bead_events(result)
    beads = beads[beads["population"] > 0]
    true = np.concatenate(counts)[beads["row"]]
    assert 0.94 < coverage(beads, "f", true) < (1 if open_ridge else 0.96)
    flat = beads["signal"] / beads["run"].str.removeprefix("gain ").astype(float) - truth.B_mean
    dimmest = (beads["population"] == 1).to_numpy()
    assert np.std((beads["f_mean"] - true)[dimmest]) < 0.8 * np.std((flat - true)[dimmest])


def figures(shot, light, omega, gain_error, signal):
    """Of a detector at a gain of 1, whose baseline is restored."""
    noise = Noise.of(0.0, shot * light + omega, shot, omega)
    readout = (Readout(np.array([1.0, 0.0]), np.diag([gain_error**2, 0.0])),)
    detector = Detector(noise, (), {"f": readout, "net": readout}, (-np.inf, np.inf), 0.0)
    return dict(
        zip(FIGURES, tabulate(detector, nodes(noise, signal.min(), signal.max()), Scale())(signal), strict=True)
    )


def five_sds_lit(shot, light, omega):
    """The least signal at which the light is five noise SDs above zero."""
    return 12.5 * shot + np.sqrt((12.5 * shot) ** 2 + 25 * omega) - light


detectors = st.tuples(
    cases.decades(-4, 2), cases.decades(-3, 4), cases.decades(-4, 5), st.sampled_from([0, 0.002, 0.05])
)
offsets = st.lists(cases.decades(-3, 5), min_size=2, max_size=20).map(np.array)


@given(detectors, offsets)
def test_limits_are_ordered(detector, steps):
    found = figures(*detector, np.concatenate([steps, -steps, steps - detector[1], -steps - detector[1]]))
    assert np.all((found["f_lower"] < found["f_upper"]) & (found["f_sd"] > 0))
    assert np.all((found["f_lower"] <= found["f_mean"]) & (found["f_mean"] <= found["f_upper"]))
    assert np.all((found["p_above_blank"] >= 0) & (found["p_above_blank"] <= 1))


@given(detectors, offsets)
def test_the_mean_rises_with_the_signal(detector, steps):
    assert np.all(np.diff(figures(*detector, five_sds_lit(*detector[:3]) + np.cumsum(steps))["f_mean"]) > 0)


@given(detectors, offsets, st.sampled_from([0, 1, 2]), st.floats(1, 30))
def test_more_noise_never_narrows_an_interval(detector, steps, term, factor):
    louder = [value * (factor if i == term else 1) for i, value in enumerate(detector)]
    signal = max(five_sds_lit(*detector[:3]), five_sds_lit(*louder[:3])) + steps
    less, more = (found["f_upper"] - found["f_lower"] for found in (figures(*d, signal) for d in (detector, louder)))
    assert np.all(more >= less * (1 - 1e-3))  # the interpolation's own error

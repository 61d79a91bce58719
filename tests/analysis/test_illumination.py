"""The instrument's share of `sigma_v2`: open, given or zero, and all that follows from it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cytobayes
from cytobayes.analysis.events.mixtures import Mixtures
from cytobayes.inference import illumination
from cytobayes.model.acquisition import simulate_run
from cytobayes.model.assumptions import Outside
from cytobayes.model.intervals import Z
from tests import cases, two_lasers
from tests.event_cases import codes, coverage

TRUTH, LABELS, GAINS = replace(cases.DIGITAL[0], sigma_v2=0.003), cases.DIGITAL[1], [1, 4]
SHARE = 0.6


@cache
def table():
    return cases.table(replace(TRUTH, illumination=SHARE), LABELS, GAINS, 10_000, background=True, led=True)


@cache
def fitted(value=None, sd=0, strict=False):
    outside = {} if value is None else {"illumination": {"value": value, "sd": sd}}
    return cytobayes.fit(table(), engine="stanli", outside=outside, strict=strict)


def read(net, share, seed=0):
    """Signals at a gain of 1, drawn here so as not to rest on the package's simulator."""
    rng = np.random.default_rng(seed)
    lit = (net + TRUTH.k_a) * rng.normal(1, np.sqrt(share * TRUTH.sigma_v2), len(net))
    return rng.normal(lit + TRUTH.B_mean, np.sqrt(TRUTH.sigma_s2 * (lit + TRUTH.B) + TRUTH.omega))


def ends(derived, name):
    return [derived[end].sel(quantity=name).item() for end in ("lower", "upper", "status")]


def test_it_is_open_unless_given_and_moves_no_other_draw():
    assert fitted().summary()["parameters"]["illumination"]["range"] == {"lower": 0, "upper": 1}
    found = [fit.status["illumination"] for fit in (fitted(), fitted(SHARE), fitted(SHARE, 0.03), fitted(0.9, 0.3))]
    assert found == ["bounded", "fixed", "identified", "bounded"]
    assert fitted().posterior.drop_vars("illumination").equals(fitted(SHARE).posterior.drop_vars("illumination"))
    cut = stats.truncnorm(-0.9 / 0.3, 0.1 / 0.3, 0.9, 0.3)
    draws = fitted(0.9, 0.3).posterior["illumination"].values.ravel()
    assert stats.kstest(draws, cut.cdf).pvalue > 0.001 > stats.kstest(draws, stats.norm(0.9, 0.3).cdf).pvalue


def test_strict_keeps_the_papers_zero_and_says_so():
    strict = fitted(strict=True)
    assert strict.status["illumination"] == "fixed" and not strict.posterior["illumination"].any()
    assert "lit alike" in repr(strict) and "lit alike" not in repr(fitted())
    assert "illumination" not in cytobayes.budget(strict).attrs["parts"]
    assert ends(cytobayes.budget(strict, 50_000.0), "beads_percent")[0] > 95


@pytest.mark.parametrize("value", [-0.1, 60, {"value": 0.5, "sd": -1}])
def test_a_share_must_be_a_fraction(value):
    with pytest.raises(cytobayes.InputError, match="illumination"):
        cytobayes.fit(table(), outside={"illumination": value})


def test_the_beads_share_spans_an_open_one_and_follows_a_given_one():
    c, lit = 50_000.0, replace(TRUTH, illumination=SHARE)
    true = 100 * ((1 - SHARE) * (c + lit.k_a) ** 2 * lit.sigma_v2 + c * lit.sigma_t2) / lit.variance(c, 1)
    loose, given = (cytobayes.budget(fit, c, gain=1) for fit in (fitted(), fitted(SHARE)))
    low, high, status = ends(loose, "beads_percent")
    assert status == "bounded" and low < 1 and high > 95
    assert loose["dominant"] == "volume_and_illumination" and given["dominant"] == "illumination"
    assert ends(loose, "volume_and_illumination_percent")[2] == "identified"
    low, high, status = ends(given, "beads_percent")
    assert status == "identified" and low < true < high < low + 1
    for budget in (loose, given):
        for parts in (budget.attrs["parts"], ("beads", "instrument")):
            np.testing.assert_allclose(sum(budget[part] for part in parts), budget["total"])


def test_the_diameter_has_only_an_upper_limit_while_it_is_open():
    whole = np.sqrt(TRUTH.sigma_v2)  # for a diameter of 3
    low, high, status = ends(cytobayes.diameter_sd(fitted(), 3), "sd")
    assert (low, status) == (0, "bounded") and whole < high < 1.05 * whole
    low, high, status = ends(cytobayes.diameter_sd(fitted(SHARE), 3), "sd")
    assert status == "identified" and low < whole * np.sqrt(1 - SHARE) < high < 0.7 * whole


@pytest.mark.parametrize("level", [0, 1000, 40_000])
def test_intervals_cover_as_stated_when_it_is_given(level):
    net = np.full(40_000, float(level))
    events = cytobayes.events(fitted(SHARE), read(net, SHARE), gain=1)
    assert not events.conservative and "may be lit more or less evenly" in repr(events)
    assert 0.94 < coverage(events, "net", net) < 0.96
    if level == 40_000:  # taking the light as even would not do
        assert coverage(cytobayes.events(fitted(0), read(net, SHARE), gain=1), "net", net) < 0.5


@pytest.mark.parametrize("prior", ["flat", "empirical"])
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_default_intervals_cover_whatever_it_is(share, prior):
    net = np.append(np.full(10_000, 40_000.0), np.random.default_rng(1).lognormal(8, 1, 10_000))
    events = cytobayes.events(fitted(), read(net, share), gain=1, prior=prior)
    assert events.conservative and "conservative" in codes(events)
    for half in (slice(10_000), slice(10_000, None)):
        assert coverage(events.table[half], "net", net[half]) > 0.94
    if share == 1 and prior == "flat":  # so they are no wider than it takes
        assert coverage(events, "net", net) < 0.965


def test_it_widens_an_interval_and_leaves_the_mean():
    even, uneven = (cytobayes.events(fit, [-20.0, 500, 40_000], gain=1) for fit in (fitted(0), fitted(SHARE)))
    np.testing.assert_allclose(uneven["net_mean"], even["net_mean"])
    added = SHARE * float(fitted().posterior["sigma_v2"].mean()) * even["f_mean"] ** 2
    np.testing.assert_allclose(uneven["net_sd"] ** 2, even["net_sd"] ** 2 + added, rtol=0.01)


@pytest.mark.parametrize("cv", [0.02, 0.1, 0.3])
def test_the_limits_of_a_proportional_error_are_exact(cv):
    one = np.ones((1, 1))
    limits = Mixtures(one, 105 * one, 0 * one, 0 * one, cv**2, zero=5).limits()
    assert np.ravel(limits) == pytest.approx(5 + 100 / (1 + np.array([Z, -Z]) * cv), abs=0.1 * cv)


def test_the_beads_own_intervals_hold_their_fluorophores_and_not_their_light():
    rng, c = np.random.default_rng(0), np.repeat(LABELS, 1500).astype(float)
    own = rng.normal(c, np.sqrt((1 - SHARE) * TRUTH.sigma_v2 * (c + TRUTH.k_a) ** 2 + c * TRUTH.sigma_t2))
    beads = {"signal": read(own, SHARE, 1), "gain": 1, "population": np.repeat(range(len(LABELS)), 1500)}
    held = {}
    for share in (None, SHARE, 0):
        outside = {"sigma_s2": TRUTH.sigma_s2, "omega": TRUTH.omega, "k_a": TRUTH.k_a, "illumination": share}
        found = cytobayes.bead_events(cytobayes.fit(pd.DataFrame(beads), engine="stanli", outside=outside))
        found = found[found["population"] > 3]
        held[share] = coverage(found, "net", own[found["row"]])
    assert held[0] < 0.7 and 0.94 < held[SHARE] < 0.96 and held[SHARE] < held[None]


def test_the_latent_model_takes_it_out_as_bead_events_does():
    small = cases.table(replace(TRUTH, illumination=SHARE), LABELS[::2], [1], 60)
    outside = {"sigma_s2": TRUTH.sigma_s2, "omega": TRUTH.omega, "k_a": TRUTH.k_a, "illumination": SHARE}
    fit = cytobayes.fit(small, model="latent", engine="numba", outside=outside, strict=True)
    latent, direct = fit.groups["events"].to_dataframe().set_index("row"), cytobayes.bead_events(fit).set_index("row")
    direct = direct[direct["population"] > 0]
    for name in ("f_mean", "f_sd", "f_lower", "f_upper"):
        assert np.mean(np.abs(latent[name][direct.index] - direct[name]) / direct["f_sd"]) < 0.1
    assert np.mean(np.abs(direct["signal"] - direct["f_mean"]) / direct["f_sd"]) > 0.5


def test_a_simulated_bead_has_one_volume_and_a_beam_for_each_colour():
    lit = replace(TRUTH, illumination=SHARE)
    run = simulate_run(lit, [50_000], 1, 20_000, np.random.default_rng(0), doublets=0, debris=0)
    relative = np.cov([run[name] / run[name].mean() for name in ("FITC-A", "PE-A")])
    assert relative[0, 0] == pytest.approx(lit.variance(50_000, 1) / 50_000**2, rel=0.04)
    assert relative[0, 1] == pytest.approx((1 - SHARE) * lit.sigma_v2, rel=0.08)


def test_a_strict_file_that_lacks_it_keeps_zero_and_its_own_content(tmp_path):
    strict = fitted(strict=True)
    groups, record = illumination.as_written(strict.groups, strict.record)
    replace(strict, groups=groups, record=replace(record, assumptions=record.assumptions[1:])).save(tmp_path / "old.nc")
    old = cytobayes.load(tmp_path / "old.nc")
    assert old.record.illumination_supplied and old.status == strict.status and old.assumptions == strict.assumptions
    assert cytobayes.diameter_sd(old, 3).equals(cytobayes.diameter_sd(strict, 3))


def test_identify_says_that_no_design_settles_it():
    plan = {"experiment": {"populations": 8, "gains": [1, 4], "background": True, "led": [0, 100]}}
    loose, given = (
        cytobayes.identify(plan | more).summary()["parameters"]["illumination"]
        for more in ({}, {"outside": {"illumination": 0.5}})
    )
    assert loose == {"status": "bounded", "determined": False, "settled_by": []}
    assert (given["status"], given["determined"]) == ("fixed", True)


@pytest.mark.parametrize(("name", "channels"), two_lasers.PAIRS.items())
def test_real_beads_agree_under_two_lasers(data, name, channels):
    fits = [cytobayes.fit(data / name, channel=channel, engine="stanli") for channel in channels]
    shares = two_lasers.agreement(fits, data / name)
    assert len(shares) == 7 and min(shares.values()) >= 0.88
    even = []
    for fit in fits:
        record = replace(fit.record, assumed=replace(fit.record.assumed, illumination=Outside(0.0)))
        groups, record = illumination.supplied(fit.groups, record)
        even.append(replace(fit, groups=groups, record=record))
    assert two_lasers.agreement(even, data / name)[7] < 0.8

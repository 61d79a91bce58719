from dataclasses import replace

import numpy as np
import pytest

from cytobayes.model.simulation import draw_fluorophores, draw_signal
from tests.cases import DIGITAL, REAL, REAL_TWIN


def test_two_rows_of_the_ridge_share_every_mean_and_variance():
    c, gain = np.array(REAL[1]), np.array(REAL[2])[:, None]
    assert REAL[0].mean(c, gain) == pytest.approx(REAL_TWIN[0].mean(c, gain), rel=1e-12)
    assert REAL[0].variance(c, gain) == pytest.approx(REAL_TWIN[0].variance(c, gain), rel=1e-5)
    assert REAL[0].background(810)[1] > 1.5 * REAL_TWIN[0].background(810)[1]


@pytest.mark.parametrize("power", [1, 2 / 3])
def test_moments_are_those_of_simulated_events(power):
    truth, rng, n = replace(DIGITAL[0], power=power, sigma_v2=0.02), np.random.default_rng(0), 1_000_000
    signal = draw_signal(truth, draw_fluorophores(truth, np.full(n, 150.0), rng), 4, rng)
    assert signal.mean() == pytest.approx(truth.mean(150, 4), abs=4 * signal.std() / n**0.5)
    assert signal.var() == pytest.approx(truth.variance(150, 4), rel=4 * (2 / n) ** 0.5)
    assert np.mean(((signal - signal.mean()) / signal.std()) ** 3) == pytest.approx(truth.skew(150, 4), abs=0.01)
    assert truth.skew(150, 4) > 0.05


def test_flowqb_coefficients_give_the_variance_from_the_measured_mean():
    truth, c = DIGITAL[0], np.array(DIGITAL[1])
    fitted = np.polynomial.polynomial.polyfit(truth.mean(c, 4), truth.variance(c, 4), 2)
    assert truth.coefficients(4) == pytest.approx(fitted, rel=1e-6)


@pytest.mark.parametrize("power", [1, 2 / 3])
def test_the_terms_add_up_to_the_variance(power):
    truth, c = replace(DIGITAL[0], power=power), np.array(DIGITAL[1])
    terms = truth.variance_terms(c, 4)
    assert sum(terms.values()) == pytest.approx(truth.variance(c, 4), rel=1e-12)
    assert terms["volume"] + terms["labelling"] == pytest.approx(4**2 * truth.bead_variance(c), rel=1e-12)

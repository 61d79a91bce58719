import numpy as np
import pytest
from scipy import optimize, stats

from cytobayes.beads.channels import ChannelValues
from cytobayes.beads.estimate import Elsewhere, fit_overlap, fit_peak
from cytobayes.model.peaks import Scale

REPEATS = 400


def z_scores(estimates, mean, variance):
    return np.array(
        [
            [
                (e.mean - mean) / np.sqrt(e.variance / e.n_mean),
                np.log(e.variance / variance) * np.sqrt(e.n_variance / 2),
            ]
            for e in estimates
        ]
    )


def assert_standard(z):
    """Four standard errors on the mean and the SD of z-scores, and room for the bias of order 1 / sqrt(events)."""
    assert np.abs(z.mean(axis=0)).max() < 4 / np.sqrt(len(z)) + 0.1
    assert np.abs(z.std(axis=0) - 1).max() < 4 / np.sqrt(2 * len(z))


def test_a_peak_is_scipys_truncated_normal_fit():
    values = np.random.default_rng(0).normal(50, 4, 2000)
    found = fit_peak(ChannelValues(values, Scale()))
    low, high = found.window
    core = values[(values >= low) & (values <= high)]

    def cost(p):
        return -stats.truncnorm.logpdf(core, (low - p[0]) / p[1], (high - p[0]) / p[1], *p).sum()

    best = optimize.minimize(cost, [49, 5], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9}).x
    assert [found.mean, found.variance**0.5] == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("lower", [-np.inf, -1.0, 0.5])
def test_errors_are_honest_beside_doublets_and_on_a_floor(lower):
    rng = np.random.default_rng(1)
    samples = [np.maximum(np.append(rng.normal(size=1500), rng.normal(12, 2, 100)), lower) for _ in range(REPEATS)]
    assert_standard(z_scores([fit_peak(ChannelValues(values, Scale(lower))) for values in samples], 0, 1))


def test_the_plain_variance_of_the_window_fails_that_test():
    rng = np.random.default_rng(1)
    z = [np.log(x[np.abs(x) < 3].var()) * np.sqrt(750) for x in rng.normal(size=(REPEATS, 1500))]
    with pytest.raises(AssertionError):
        assert_standard(np.array(z)[:, None])


def test_a_peak_cut_by_a_threshold_is_not_biased():
    values = np.random.default_rng(2).normal(size=20_000)
    found = fit_peak(ChannelValues(values[values > -0.7], Scale()))
    assert np.abs(z_scores([found], 0, 1)).max() < 4
    assert values[values > -0.7].mean() > 10 / np.sqrt(found.n_mean)


def test_overlapping_peaks_have_honest_errors_where_a_cut_biases_them():
    rng = np.random.default_rng(3)
    fits, cut = [], []
    for _ in range(150):
        values = np.append(rng.normal(0, 1, 1500), rng.normal(3.6, 1.2, 1500))
        nothing = Elsewhere(np.zeros((2, 3000)), np.zeros((2, 3000)), np.zeros(2))
        fits.append(fit_overlap(ChannelValues(values, Scale()), nothing, np.array([-0.2, 3.8]), np.ones(2)))
        cut.append(values[values > 1.7].var())
    assert_standard(z_scores([pair[0] for pair in fits], 0, 1))
    assert_standard(z_scores([pair[1] for pair in fits], 3.6, 1.44))
    assert np.mean(cut) < 0.9 * 1.44

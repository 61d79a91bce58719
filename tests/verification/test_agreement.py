import numpy as np
import xarray as xr
from scipy.signal import lfilter

from cytobayes.verification.agreement import LIMIT, distance, distances


def chains(rng, correlation=0.8):
    """Standard normal draws, as correlated as a slow sampler's."""
    noise = rng.standard_normal((4, 1100)) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise)[:, 100:]


def test_draws_of_one_posterior_agree_however_heavy_its_tails():
    rng = np.random.default_rng(0)
    found = [distance(np.exp(5 * chains(rng)), np.exp(5 * chains(rng))) for _ in range(200)]
    assert max(found) < LIMIT
    assert 0.9 < np.mean(found) < 1.9  # the largest of seven standard errors, so the errors are not overstated


def test_a_shift_or_a_change_of_width_does_not():
    rng = np.random.default_rng(1)
    assert distance(chains(rng, 0), chains(rng, 0) + 0.25) > LIMIT
    assert distance(chains(rng, 0), chains(rng, 0) * 1.3) > LIMIT


def test_fixed_values_must_be_equal():
    one = np.full((4, 10), 1.8)
    assert distance(one, np.full((4, 20), 1.8)) == 0
    assert distance(one, one * 1.001) == distance(one, chains(np.random.default_rng(2))) == np.inf


def test_each_scalar_is_named_and_a_missing_one_differs():
    c = np.random.default_rng(3).standard_normal((4, 500, 2))
    one = xr.Dataset(
        {"c": (("chain", "draw", "population"), c), "B": (("chain", "draw"), c[..., 0])}, {"population": [1, 2]}
    )
    found = dict(distances(one, one[["c"]] + xr.DataArray([0, 1], dims="population")))
    assert [name for name, gap in found.items() if gap > LIMIT] == ["c[2]", "B"]

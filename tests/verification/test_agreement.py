import numpy as np
import xarray as xr
from scipy.signal import lfilter

from cytobayes.verification.agreement import LIMIT, distance, distances, ridge_distances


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


def test_a_ridge_that_ends_at_the_outermost_draws_has_their_error():
    def fit(seed, closed=False):
        """A quantity with a long, thin lower tail. A third of its samples can be moved to that tail's end."""
        draws = 200 - 20 * np.random.default_rng(seed).gamma(2, size=(2, 700))
        taken = draws.ravel()[:400]
        low = taken if closed else np.where(np.arange(400) % 3, taken, np.quantile(draws, 0.001))
        ridge = xr.Dataset({"floor": (("sample", "position"), np.column_stack([low, np.maximum(low, taken)]))})
        return ridge, xr.Dataset({"floor": (("chain", "draw"), draws)})

    def gaps(closed):
        return [dict(ridge_distances(fit(seed, closed)[0], *fit(seed + 100)))["floor"] for seed in range(40)]

    assert np.mean(np.array(gaps(False)) > LIMIT) <= 0.05
    assert np.median(gaps(True)) > 2 * np.median(gaps(False))


def test_each_scalar_is_named_and_a_missing_one_differs():
    c = np.random.default_rng(3).standard_normal((4, 500, 2))
    one = xr.Dataset(
        {"c": (("chain", "draw", "population"), c), "B": (("chain", "draw"), c[..., 0])}, {"population": [1, 2]}
    )
    found = dict(distances(one, one[["c"]] + xr.DataArray([0, 1], dims="population")))
    assert [name for name, gap in found.items() if gap > LIMIT] == ["c[2]", "B"]

"""The joint density of two lots: Numba against Stan, against differences and against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cytobayes.inference.lots_sampling import joint_density
from cytobayes.inference.mode import find_mode
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.lots_data import build_lots
from cytobayes.model.lots_pairing import pair
from cytobayes.model.model_data import log_prior
from tests.inference.test_densities import check_twins, stan_output
from tests.lots import LABELS, TRUTH, lot

DESIGNS = {
    "single runs": ({}, {}),
    "replicates": ({"gains": (1, 1.01, 0.98)}, {"gains": (1.02, 1)}),
    "sweeps": ({"gains": (1, 4), "setting": [400, 480]}, {"gains": (0.3, 1), "setting": [340, 400]}),
    "two settings": ({}, {"gains": (3,), "setting": 460}),
    "no blank": ({"labels": LABELS[1:], "gains": (1, 1.01)}, {"labels": LABELS[1:]}),
}


def at_mode(design, assumed):
    rng, (first, second) = np.random.default_rng(0), DESIGNS[design]
    other = replace(TRUTH, k_a=12, sigma_v2=0.0008, sigma_t2=1.5)
    joint = build_lots(pair(lot(rng, **first).peak_set, lot(rng, 1.1, truth=other, **second).peak_set), assumed)
    return joint, find_mode(joint.log_density, joint.middle.start)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("assumed", [Assumptions(), Assumptions(labelling="surface", strict=True)])
def test_twins_agree(design, assumed):
    joint, mode = at_mode(design, assumed)
    check_twins(joint_density(joint), mode)


@pytest.mark.parametrize("design", ["sweeps", "no blank"])
def test_stan_writes_each_lots_parameters_by_name(design):
    joint, mode = at_mode(design, Assumptions())
    theta, output = stan_output(joint_density(joint), mode)
    middle, c, _ = joint.middle.unpack(theta)
    x = dict(zip((one.name for one in joint.middle.described), joint.middle.coordinates(theta).T, strict=True))
    for name in ("B", "sigma_s2", "omega"):
        assert output[name] == pytest.approx(getattr(middle, name), rel=1e-10)
    for name in ("k_a", "sigma_v2"):
        assert output[name].mean(axis=1) == pytest.approx(getattr(middle, name), rel=1e-10)
    assert np.diff(np.log(output["sigma_v2"]))[:, 0] == pytest.approx(x["sigma_v2 ratio"])
    linear = output["sigma_s2"][:, None] + output["sigma_t2"] + 2 * output["k_a"] * output["sigma_v2"]
    assert np.diff(np.log(linear))[:, 0] == pytest.approx(x["linear ratio"])
    for at, (name, side) in enumerate([("reference", -1), ("candidate", 1)]):
        dimmest = 0 if 0 in c else c[1] + side * x["blank difference"] / 2
        labels = [dimmest + np.exp(x.get(f"{name} c[{j}]", -np.inf)) for j in c if j]
        assert output["c"][..., at] == pytest.approx(np.transpose(labels), rel=1e-10)


def test_the_density_is_two_multivariate_normals():
    joint, mode = at_mode("replicates", Assumptions())
    one = joint.middle
    mean, variance, n = (one.peaks[name] for name in ("mean", "variance", "n_mean"))
    together = np.equal.outer(*[[peak.population for peak in one.members]] * 2)

    def by_scipy(theta):
        x = dict(zip((coordinate.name for coordinate in one.described), one.coordinates(theta), strict=True))
        p, moments = one.unpack(theta)[0], []
        for peak, side in zip(one.members, 2 * joint.lots - 1, strict=True):
            name = "candidate" if side > 0 else "reference"
            volume, linear = (2 * stats.logistic.cdf(side * x[f"{term} ratio"]) for term in ("sigma_v2", "linear"))
            own = replace(p, k_a=p.k_a + side * x["blank difference"] / 2, sigma_v2=p.sigma_v2 * volume)
            own = replace(own, sigma_t2=own.sigma_t2 + p.linear * linear - own.linear)
            c, gain = np.exp(x.get(f"{name} c[{peak.population}]", -np.inf)), np.exp(x[f"{name} gain[{peak.run}]"])
            moments.append((own.mean(c, gain) + x[f"{name} baseline[{peak.run}]"], own.variance(c, gain)))
        bend, offset, relative, repeatability = (
            np.exp(2 * x[name]) for name in ("nonlinearity", "offset_error", "variance_error", "repeatability")
        )
        of_means = np.diag(variance * (1 / n + offset) + repeatability * mean**2) + bend * together * np.outer(
            mean, mean
        )
        of_logs = np.diag(2 / n + relative / 2) + relative / 2 * together
        means, variances = np.transpose(moments)
        return (
            stats.multivariate_normal(means, of_means).logpdf(mean)
            + stats.multivariate_normal(np.log(variances), of_logs).logpdf(np.log(variance))
            + log_prior(theta).sum()
        )

    points = mode.draw(5, np.random.default_rng(1))
    ours = np.array([joint.log_density(theta)[0] for theta in points])
    assert np.ptp(ours) > 1
    assert np.ptp(ours - [by_scipy(theta) for theta in points]) < 1e-6

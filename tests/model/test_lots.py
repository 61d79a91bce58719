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
from tests.inference.test_densities import check_twins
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


def test_the_density_is_two_multivariate_normals():
    joint, mode = at_mode("replicates", Assumptions())
    one = joint.middle
    mean, variance, n = (one.peaks[name] for name in ("mean", "variance", "n_mean"))
    together = np.equal.outer(*[[peak.population for peak in one.members]] * 2)

    def by_scipy(theta):
        x = dict(zip((slot.name for slot in one.described), one.coordinates(theta), strict=True))
        p, moments = one.unpack(theta)[0], []
        for peak, side in zip(one.members, joint.sides, strict=True):
            name = "candidate" if side > 0 else "reference"
            volume, linear = (2 * stats.logistic.cdf(side * x[f"{term} ratio"]) for term in ("sigma_v2", "linear"))
            own = replace(p, k_a=p.k_a + side * x["blank difference"] / 2, sigma_v2=p.sigma_v2 * volume)
            own = replace(own, sigma_t2=own.sigma_t2 + p.linear * linear - own.linear)
            c, gain = np.exp(x.get(f"{name} c[{peak.population}]", -np.inf)), np.exp(x[f"{name} gain[{peak.run}]"])
            moments.append((own.mean(c, gain) + x[f"{name} baseline[{peak.run}]"], own.variance(c, gain)))
        bend, offset, relative, wobble = (
            np.exp(2 * x[name]) for name in ("nonlinearity", "offset_error", "variance_error", "wobble")
        )
        of_means = np.diag(variance * (1 / n + offset) + wobble * mean**2) + bend * together * np.outer(mean, mean)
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

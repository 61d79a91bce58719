"""Whether the data determine each parameter: the design's rules, joined with what this fit learned."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from cytobayes.inference.quantities import by_name
from cytobayes.inference.ridge import as_share, loose_shares, open_range
from cytobayes.model.arrays import Floats
from cytobayes.model.identifiability import determined
from cytobayes.model.model_data import ModelData, log_prior

WIDEST = 2.5  # ratio of the ends of an identified positive quantity's 95 % interval
CONTRACTION = 0.5  # its posterior's interquartile range, over its prior's
PRIOR_SHARE = 0.3  # of its posterior variance that shares left to the prior may explain
# Posterior SDs by which it may move when the prior is squared. A neighbour at its limit pulls by about a half.
PRIOR_PULL = 1.0
UNBOUNDED = 100  # an upper limit this many times the median is the prior's and not the data's


def _spread(values: Floats) -> float:
    return float(np.ptp(np.quantile(values, [0.25, 0.75])))


def _explained(values: Floats, shares: Floats) -> float:
    columns = np.column_stack([np.ones(len(values)), shares, shares**2])
    left = values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]
    return 1 - left.var() / values.var()


def learned(posterior: Floats, prior: Floats, shares: Floats, log_priors: Floats, signed: bool) -> bool:
    """Whether the data, and not the prior or a mere limit, decided a quantity."""
    if not signed:
        posterior, prior = (np.log(np.maximum(values, 1e-300)) for values in (posterior, prior))
        if np.ptp(np.quantile(posterior, [0.025, 0.975])) > np.log(WIDEST):
            return False
    standard = (posterior - posterior.mean()) / posterior.std()
    pull = abs(np.mean(standard * (log_priors - log_priors.mean())))
    narrowed = _spread(posterior) < CONTRACTION * _spread(prior)
    return bool(narrowed and pull < PRIOR_PULL and _explained(standard, shares) < PRIOR_SHARE)


def statuses(
    problem: ModelData, draws: Floats, groups: Mapping[str, xr.Dataset], doubted: bool = False
) -> dict[str, str]:
    """`draws` and `groups` (posterior, prior, ridge) are the approximate model's.

    Where an outside value is `doubted`, it bends every term of the variance, so none is called identified.
    """
    ruled = determined(problem.design)
    if doubted:
        ruled = determined(replace(problem.design, outside=frozenset())) & {"c", "blank"}
    shares, log_priors = as_share(draws[:, loose_shares(problem, draws)]), log_prior(draws).sum(axis=1)
    posterior, prior, ridge = (by_name(groups[name]) for name in ("posterior", "prior", "ridge"))
    seen = {f"c[{j}]" for j in problem.level_at} if "c" in ruled else set()
    found = {}
    for name, values in posterior.items():
        values, signed = values.ravel(), name == "blank"
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            found[name] = "fixed"
        elif name in ruled | seen and learned(values, prior[name].ravel(), shares, log_priors, signed):
            found[name] = "identified"
        else:
            endless = not signed and open_range(values, ridge[name])[1] > UNBOUNDED * np.median(values)
            found[name] = "unidentified" if endless else "bounded"
    return found

"""Sampling the full and the latent model, which start where the approximate one ended."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from cytobayes.errors import InputError, Notice
from cytobayes.inference.densities import event_density
from cytobayes.inference.diagnostics import RHAT_LIMIT, rhat
from cytobayes.inference.engines.protocol import Effort
from cytobayes.inference.mode import Whitening, find_mode
from cytobayes.inference.sampling import Sampled, sample
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats
from cytobayes.model.full import Plan
from cytobayes.model.model_data import ModelData
from cytobayes.model.peaks import Peak, PeakSet
from cytobayes.model.quadrature_plan import latent_counts, make_plan, plan_error
from cytobayes.model.runs import source_of
from cytobayes.progress import step

NUMERICAL_LIMIT = 0.05  # error in the log likelihood, for each peak on average
COSTLY, TOO_MANY = 20_000, 100_000  # events in a latent model
LATENT_SHARE, LATENT_WORST = 0.99, 1.05  # so many latents must meet the R-hat limit, and none may pass this
_PROBES = 8


@dataclass(frozen=True)
class PerEvent:
    sampled: Sampled
    numerical_error: float
    faults: tuple[str, ...]
    counts: Floats | None = None  # F as (chain, draw, event), in the order of the model's members
    rhat: Floats | None = None


def thinned(peak_set: PeakSet, events: int, rng: np.random.Generator) -> PeakSet:
    """About `events` of the used events, the same fraction of each peak, with the summaries moved to match."""
    fraction = events / max(sum(len(peak.sample.values) for peak in peak_set.used if peak.sample), 1)
    if fraction >= 1:
        return peak_set

    def thin(peak: Peak) -> Peak:
        if peak.sample is None or not peak.used:
            return peak
        whole = peak.sample.values
        kept = np.sort(rng.permutation(len(whole))[: max(int(fraction * len(whole)), 10)])
        return replace(
            peak,
            events=len(kept),
            mean=peak.mean + whole[kept].mean() - whole.mean(),
            variance=peak.variance * whole[kept].var() / whole.var(),
            n_mean=peak.n_mean * len(kept) / len(whole),
            n_variance=peak.n_variance * len(kept) / len(whole),
            sample=replace(peak.sample, values=whole[kept], rows=peak.sample.rows[kept]),
        )

    notice = Notice.of("subsampled", fraction=fraction)
    return replace(peak_set, peaks=tuple(map(thin, peak_set.peaks)), warnings=(*peak_set.warnings, notice), regated={})


def latent_cost(peak_set: PeakSet) -> list[Notice]:
    """Say at once what a large latent model will take, and refuse one that would not fit in memory."""
    events = sum(len(peak.sample.values) for peak in peak_set.used if peak.sample)
    cost = Message("latent_cost-amount", minutes=events / 7000, gib=events / 10_000, events=events)
    advice = Message("latent_cost-advice")
    if events > TOO_MANY:
        raise InputError.of("latent_too_large", source_of(peak_set), cost=cost, advice=advice)
    if events <= COSTLY:
        return []
    notice = Notice.of("latent_cost", cost=cost, advice=advice)
    logging.getLogger("cytobayes").warning(notice.message)
    return [notice]


def _probes(draws: Floats) -> Floats:
    return draws[np.linspace(0, len(draws) - 1, _PROBES).astype(int)]


def _sample_full(
    model: ModelData, probes: Floats, start: Floats, engine: str, effort: Effort, seed: int
) -> tuple[Sampled, Plan]:
    with step("Preparing the full model"):
        density = event_density(model, make_plan(model, probes))
        mode = find_mode(density.log_density, start)
        # Where the two models differ, the error must be judged at the full model's own mode.
        plan = make_plan(model, mode.draw(_PROBES, np.random.default_rng(seed)))
        density = event_density(model, plan)
    return sample(density, find_mode(density.log_density, mode.origin), engine, effort, seed), plan


def _sample_latent(model: ModelData, whole: Sampled, effort: Effort, seed: int) -> tuple[Sampled, Floats]:
    plan = make_plan(model, _probes(whole.pooled), latent=True)
    # The full model's covariance is the right metric, and the latents are standardised: adapting would only add noise.
    whitening = Whitening(whole.pooled.mean(axis=0), np.linalg.cholesky(np.cov(whole.pooled.T)))
    quick = replace(effort, warmup=min(effort.warmup, 100), accept=0.8, adapt_metric=False)
    sampled = sample(event_density(model, plan, latent=True), whitening, whole.engine, quick, seed)
    size = len(whitening.origin)
    for chain in sampled.theta:
        for theta in chain:
            theta[size:] = latent_counts(model, plan, theta)
    return replace(sampled, theta=sampled.theta[..., :size].copy()), sampled.theta[..., size:]


def sample_events(
    model: ModelData, first: Sampled, mode: Whitening, latent: bool, effort: Effort, seed: int
) -> PerEvent:
    """`first` and `mode` are the approximate model's."""
    start = np.append(mode.origin, np.zeros(0 if model.assumed.strict else 2 * len(model.peaks)))
    effort = replace(effort, warmup=(effort.warmup + 1) // 2)  # each step is dear, and the density is whitened already
    sampled, plan = _sample_full(model, _probes(first.pooled), start, first.engine, effort, seed)
    limit = NUMERICAL_LIMIT * len(model.peaks)
    error = plan_error(model, plan, _probes(sampled.pooled))
    if error > limit:
        plan = make_plan(model, _probes(sampled.pooled))
        density = event_density(model, plan)
        sampled = sample(density, find_mode(density.log_density, start), first.engine, effort, seed)
        error = plan_error(model, plan, _probes(sampled.pooled))
    faults = [Message("sampling_fault-numerical", error=error, limit=limit)] if error > limit else []
    if not latent:
        return PerEvent(sampled, error, tuple(map(str, faults)))
    sampled, counts = _sample_latent(model, sampled, effort, seed)
    parts = range(0, counts.shape[-1], 250)
    rhats = np.concatenate([np.empty(0), *(rhat(np.moveaxis(counts[..., i : i + 250], -1, 0).copy()) for i in parts)])
    if np.sum(rhats > RHAT_LIMIT) > (1 - LATENT_SHARE) * len(rhats) or np.any(rhats > LATENT_WORST):
        share = np.mean(rhats > RHAT_LIMIT)
        faults.append(Message("sampling_fault-latents", share=share, limit=RHAT_LIMIT, worst=np.nanmax(rhats)))
    return PerEvent(sampled, error, tuple(map(str, faults)), counts, rhats)

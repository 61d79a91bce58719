"""From peaks to a checked result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import xarray as xr

from cytobayes.errors import Notice
from cytobayes.inference import checks, explain, full_sampling, groups, illumination
from cytobayes.inference.advice import advice
from cytobayes.inference.conflicts import Conflicts, beads_alone, find_conflicts
from cytobayes.inference.densities import approximate_density
from cytobayes.inference.engines.protocol import Effort
from cytobayes.inference.latent_events import latent_summaries
from cytobayes.inference.mode import Whitening, find_mode
from cytobayes.inference.predictive import predictive
from cytobayes.inference.quantities import quantities
from cytobayes.inference.record import FitRecord, SamplerChecks
from cytobayes.inference.result import Result
from cytobayes.inference.ridge import sweep
from cytobayes.inference.sampling import Sampled, sample
from cytobayes.inference.shapes import misshapen
from cytobayes.inference.status import parameter_statuses, with_statuses
from cytobayes.io.peaksets import pack
from cytobayes.model import reasons
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.model_data import ModelData, build
from cytobayes.model.peaks import PeakSet
from cytobayes.model.quadrature_plan import states_at
from cytobayes.model.runs import leave_out
from cytobayes.progress import step

Model = Literal["approximate", "full", "latent"]

PRIOR_DRAWS = 1000


@dataclass(frozen=True)
class Method:
    model: Model = "approximate"
    engine: str = "auto"
    seed: int = 1
    effort: Effort = field(default_factory=Effort)
    subsample: int | None = None
    keep_draws: bool = False  # of the latent model's F


def step_size_only(effort: Effort) -> Effort:
    """The mode's curvature is as good a metric as the approximate model's warm-up finds, so that can be short."""
    return replace(effort, warmup=math.ceil(effort.warmup / 4), adapt_metric=False)


def sample_approximate(data: ModelData, method: Method) -> tuple[Whitening, Sampled]:
    with step("Loading the model (the first use compiles it, in about 15 s)"):
        mode = find_mode(data.log_density, data.start)
    density, effort = approximate_density(data), method.effort
    return mode, sample(density, mode, method.engine, effort, method.seed, first=step_size_only(effort))


def _reconciled(peak_set: PeakSet, assumed: Assumptions, method: Method) -> tuple[ModelData, Conflicts]:
    """The model's data, without the runs that its beads contradict."""
    data = build(peak_set, assumed)
    if not (data.design.backgrounds or data.design.led or data.design.outside):
        return data, Conflicts()
    alone = beads_alone(peak_set, assumed)
    conflicts = find_conflicts(data, alone, sample_approximate(alone, method)[1].pooled)
    return build(leave_out(peak_set, dict.fromkeys(conflicts.runs, reasons.CONFLICT)), assumed), conflicts


def as_found(peak_set: PeakSet) -> PeakSet:
    """A result's peaks with the conflicting runs put back, so that a fit of them meets the same conflicts."""
    runs = tuple(replace(run, reason=None) if run.reason == reasons.CONFLICT else run for run in peak_set.runs)
    peaks = tuple(replace(peak, reason=None) if peak.reason == reasons.CONFLICT else peak for peak in peak_set.peaks)
    return replace(peak_set, runs=runs, peaks=peaks)


def _draw_groups(data: ModelData, sampled: Sampled, first: Sampled, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    taken, points = sweep(data, sampled.pooled, first.pooled)
    return {
        "posterior": quantities(data, sampled.theta, ("chain", "draw"), rng),
        "prior": quantities(data, rng.logistic(size=(1, PRIOR_DRAWS, len(data.free))), ("chain", "draw"), rng),
        "ridge": quantities(data, points, ("sample", "position"), None).assign_coords(sample=taken),
    }


def sampler_checks(sampled: Sampled, other_faults: Sequence[object] = ()) -> tuple[SamplerChecks, list[Notice]]:
    """The diagnostics as they are recorded, and a warning if they were not met."""
    faults, chains, draws = [*sampled.diagnostics.faults, *other_faults], sampled.effort.chains, sampled.effort.draws
    effort = {"attempts": sampled.attempts, "chains": chains, "draws": draws}
    recorded = SamplerChecks(**vars(sampled.diagnostics), passed=not faults, **effort)
    return recorded, [Notice.of("diagnostics_failed", faults="; ".join(map(str, faults)))] if faults else []


def _unit(data: ModelData) -> str:
    stated = data.peak_set.run(data.reference).gain
    return "signal per unit of the stated gain" if stated else f"signal in {data.reference}, whose gain is 1"


def fit_peaks(peak_set: PeakSet, assumed: Assumptions, method: Method) -> Result:
    rng = np.random.default_rng([method.seed, 1])
    if method.subsample:
        peak_set = full_sampling.thinned(peak_set, method.subsample, rng)
    notices = full_sampling.latent_cost(peak_set) if method.model == "latent" else []
    data, conflicts = _reconciled(peak_set, assumed, method)
    mode, first = sample_approximate(data, method)
    drawn = _draw_groups(data, first, first, rng)
    statuses = parameter_statuses(data, first.pooled, drawn, conflicts.outside)
    statuses[illumination.NAME] = illumination.illumination_status(assumed)
    summaries, events = pack(data.peak_set)

    if method.model == "approximate":
        sampled, (diagnostics, failure) = first, sampler_checks(first)
        observed, again = predictive(data, first.theta, rng)
        notices += checks.approximation(data, first.pooled)
        drawn = illumination.with_draws(drawn, assumed, method.seed)
    else:
        second = full_sampling.sample_events(data, first, mode, method.model == "latent", method.effort, method.seed)
        sampled, (diagnostics, failure) = second.sampled, sampler_checks(second.sampled, second.faults)
        diagnostics = replace(diagnostics, numerical_error=second.numerical_error)
        drawn = illumination.with_draws(_draw_groups(data, sampled, first, rng), assumed, method.seed)
        observed, again = predictive(data, sampled.theta, rng, states_at(data, np.median(sampled.pooled, axis=0)))
        if second.counts is not None:
            events, counts = latent_summaries(data, drawn, events, second, method.keep_draws, method.seed)
            if counts is not None:
                drawn["posterior"]["F"] = ("chain", "draw", "event"), counts

    posterior = drawn["posterior"] = with_statuses(drawn["posterior"], statuses)
    notices += [*checks.foreign_blank(data, mode, rng), *checks.misfits(data, observed, again)]
    notices += misshapen(data, mode, observed, again, rng)
    record = FitRecord(
        model=method.model,
        engine=sampled.engine,
        channel=peak_set.channel,
        unit=_unit(data),
        reference_run=data.reference,
        seed=method.seed,
        status=statuses,
        advice=advice(data.design, statuses, data.level_at),
        assumptions=explain.assumptions(data),
        priors=explain.prior_table(data),
        discrepancies=tuple(data.discrepancies(mode.origin)),
        gate_sensitivity=checks.gate_sensitivity(data, mode, float(np.median(posterior["sigma_v2"].values))),
        diagnostics=diagnostics,
        warnings=(*failure, *conflicts.notices, *data.peak_set.warnings, *notices),
        assumed=assumed,
        design=data.design,
        same_setting=dict(data.setting),
        versions={"engine": sampled.engine_version},
        peak_set=summaries,
    )
    others = {
        "sample_stats": groups.sample_stats(sampled),
        "observed_data": observed,
        "posterior_predictive": again,
        "peaks": groups.peak_table(data, sampled.pooled, observed, again),
        "events": events,
    }
    return Result(drawn | others, record)

"""From peaks to a checked result."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from cytobayes.errors import Notice
from cytobayes.inference import checks, explain, full_sampling, groups
from cytobayes.inference.advice import advice
from cytobayes.inference.conflicts import Conflicts, beads_alone, find_conflicts
from cytobayes.inference.densities import approximate_density
from cytobayes.inference.engines.protocol import Effort
from cytobayes.inference.mode import Whitening, find_mode
from cytobayes.inference.predictive import predictive
from cytobayes.inference.quantities import DISCREPANCIES, quantities
from cytobayes.inference.result import Result
from cytobayes.inference.ridge import sweep
from cytobayes.inference.sampling import Sampled, sample
from cytobayes.inference.status import statuses
from cytobayes.io.peaksets import encode, pack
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


def sample_approximate(problem: ModelData, method: Method) -> tuple[Whitening, Sampled]:
    with step("Loading the model (the first use compiles it, in about 15 s)"):
        mode = find_mode(problem.log_density, problem.start)
    return mode, sample(approximate_density(problem), mode, method.engine, method.effort, method.seed)


def _reconciled(peak_set: PeakSet, assumed: Assumptions, method: Method) -> tuple[ModelData, Conflicts]:
    """The problem, without the runs that its beads contradict."""
    problem = build(peak_set, assumed)
    if not (problem.design.backgrounds or problem.design.led or problem.design.outside):
        return problem, Conflicts()
    alone = beads_alone(peak_set, assumed)
    conflicts = find_conflicts(problem, alone, sample_approximate(alone, method)[1].pooled)
    return build(leave_out(peak_set, dict.fromkeys(conflicts.runs, reasons.CONFLICT)), assumed), conflicts


def as_found(peak_set: PeakSet) -> PeakSet:
    """A result's peaks with the conflicting runs put back, so that a fit of them meets the same conflicts."""
    runs = tuple(replace(run, reason=None) if run.reason == reasons.CONFLICT else run for run in peak_set.runs)
    peaks = tuple(replace(peak, reason=None) if peak.reason == reasons.CONFLICT else peak for peak in peak_set.peaks)
    return replace(peak_set, runs=runs, peaks=peaks)


def _draw_groups(
    problem: ModelData, sampled: Sampled, first: Sampled, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    taken, points = sweep(problem, sampled.pooled, first.pooled)
    return {
        "posterior": quantities(problem, sampled.theta, ("chain", "draw"), rng),
        "prior": quantities(problem, rng.logistic(size=(1, PRIOR_DRAWS, len(problem.free))), ("chain", "draw"), rng),
        "ridge": quantities(problem, points, ("sample", "position"), None).assign_coords(sample=taken),
    }


def verdict(sampled: Sampled, other_faults: tuple[str, ...] = ()) -> tuple[dict[str, Any], list[Notice]]:
    """The diagnostics as they are recorded, and a warning if they were not met."""
    faults = [*sampled.diagnostics.faults, *other_faults]
    record = {**asdict(sampled.diagnostics), "passed": not faults, "attempts": sampled.attempts}
    record |= {"chains": sampled.effort.chains, "draws": sampled.effort.draws}
    message = (
        f"The fit failed its diagnostics, so do not rely on its figures: {'; '.join(faults)}. Look at the peaks with "
        "--plot and heed the other warnings; then try without --strict or outside values, or with more draws under "
        "[sampler] in a config."
    )
    return record, [Notice("diagnostics_failed", message)] * bool(faults)


def _unit(problem: ModelData) -> str:
    stated = problem.peak_set.run(problem.reference).gain
    return "signal per unit of the stated gain" if stated else f"signal in {problem.reference}, whose gain is 1"


def fit_peaks(peak_set: PeakSet, assumed: Assumptions, method: Method) -> Result:
    rng = np.random.default_rng([method.seed, 1])
    if method.subsample:
        peak_set = full_sampling.thinned(peak_set, method.subsample, rng)
    notices = full_sampling.latent_cost(peak_set) if method.model == "latent" else []
    problem, conflicts = _reconciled(peak_set, assumed, method)
    mode, first = sample_approximate(problem, method)
    drawn = _draw_groups(problem, first, first, rng)
    status = statuses(problem, first.pooled, drawn, conflicts.outside)
    summaries, events = pack(problem.peak_set)

    if method.model == "approximate":
        sampled, (diagnostics, failure) = first, verdict(first)
        observed, again = predictive(problem, first.theta, rng)
        notices += checks.approximation(problem, first.pooled)
    else:
        second = full_sampling.sample_events(problem, first, mode, method.model == "latent", method.effort, method.seed)
        sampled, (diagnostics, failure) = second.sampled, verdict(second.sampled, second.faults)
        diagnostics["numerical_error"] = second.numerical_error
        drawn = _draw_groups(problem, sampled, first, rng)
        observed, again = predictive(problem, sampled.theta, rng, states_at(problem, np.median(sampled.pooled, axis=0)))
        if second.counts is not None:
            events, counts = groups.latent_summaries(problem, events, second, method.keep_draws)
            drawn["posterior"] = drawn["posterior"].assign(
                {} if counts is None else {"F": (("chain", "draw", "event"), counts)}
            )

    posterior = drawn["posterior"]
    posterior["c"].attrs["status"] = " ".join(state for name, state in status.items() if name.startswith("c["))
    for name in set(status) & set(posterior):
        posterior[name].attrs["status"] = status[name]
    notices += [*checks.foreign_blank(problem, mode, rng), *checks.misfits(problem, observed, again)]
    record = {
        "kind": "fit",
        "model": method.model,
        "engine": sampled.engine,
        "channel": peak_set.channel,
        "unit": _unit(problem),
        "reference_run": problem.reference,
        "seed": method.seed,
        "status": status,
        "advice": advice(problem.design, status, list(problem.level_at)),
        "assumptions": explain.assumptions(problem),
        "priors": explain.prior_table(problem),
        "discrepancies": [] if assumed.strict else list(DISCREPANCIES),
        "gate_sensitivity": checks.gate_sensitivity(problem, mode, float(np.median(posterior["sigma_v2"].values))),
        "diagnostics": diagnostics,
        "warnings": encode([*failure, *conflicts.notices, *problem.peak_set.warnings, *notices]),
        "assumed": encode(assumed),
        "design": encode(problem.design),
        "same_setting": dict(problem.setting),
        "versions": {"engine": sampled.engine_version},
        "inputs": [],
        "found": summaries,
    }
    others = {
        "sample_stats": groups.sample_stats(sampled),
        "observed_data": observed,
        "posterior_predictive": again,
        "peaks": groups.peak_table(problem, sampled.pooled, observed, again),
        "events": events,
    }
    return Result(drawn | others, record)

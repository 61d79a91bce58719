"""Do the intervals mean what they say? Simulation-based calibration, and coverage from tables and from FCS files.

python benchmarks/calibration.py [ranks|tables|files]... [--sets N]
"""

import argparse
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

import cytobayes
from cytobayes.api.identify import expected_peaks
from cytobayes.api.simulate import planned, truth_of
from cytobayes.inference.fit import Method, sample_approximate
from cytobayes.inference.quantities import by_name, quantities
from cytobayes.model import priors
from cytobayes.model.assumptions import Assumptions, PriorInterval
from cytobayes.model.model_data import build
from cytobayes.model.names import Name

BINS = 10
# The power of the gain in each quantity's unit.
GAIN_POWER = {"sigma_v2": 0, "illumination": 0, "omega": 0, "floor": 2}


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def experiment(rng):
    """A config for a random bead set, instrument and design."""
    baseline = str(rng.choice(["unknown", "kept", "restored"]))
    light, shot = between(rng, 10, 100), between(rng, 0.2, 2)
    truth = {
        "c": list(between(rng, 100, 300) * between(rng, 2.4, 3.3) ** np.arange(rng.integers(4, 8))),
        "k_a": between(rng, 1, 20),
        "B": light,
        "B_mean": light * {"unknown": rng.random(), "kept": 1, "restored": 0}[baseline],
        "sigma_v2": between(rng, 2e-4, 3e-3),
        "sigma_t2": shot * between(rng, 0.1, 1),
        "sigma_s2": shot,
        "omega": between(rng, 50, 500),
    }
    plan = {"gains": [1, 4, 0.25, 16][: rng.integers(1, 5)], "events": int(between(rng, 1000, 5000))}
    plan |= {"background": rng.random() < 0.25, "led": [0, 100, 500, 2500, 12500] if rng.random() < 0.25 else []}
    seed = int(rng.integers(2**31))
    truth["illumination"] = np.random.default_rng([seed, 0]).random()
    return {"baseline": baseline, "truth": truth, "experiment": plan, "seed": seed}


def discrepancies(sizes, mean, variance, rng):
    """Each peak's shift, and the factor on its variance."""
    nonlinearity, offset, relative = sizes
    return rng.normal(0, np.hypot(nonlinearity * mean, offset * variance**0.5)), np.exp(
        rng.normal(0, relative, len(mean))
    )


def ranks_of_one(rng, strict):
    """Whether the fit passed, and each truth's rank among 99 draws. The priors are fixed before the data are drawn."""
    config = planned(experiment(rng))[0]
    peak_set = expected_peaks(
        config.model_copy(update={"experiment": config.experiment.model_copy(update={"led": ()})}), ""
    )
    wide = build(peak_set, Assumptions(config.baseline, strict=strict))
    truth = truth_of(config, "")[0]
    centres = {one.name: one.quantity(one.centre) for one in wide.free if Name.recorded(one.name).symbol == "c"}
    centres |= {
        "sigma_v2": truth.sigma_v2,
        "linear": truth.linear,
        "blank": truth.blank,
        "noise": truth.floor + truth.omega,
    }
    spans = {name: PriorInterval(value / 1.5, value * 1.5) for name, value in centres.items()}
    model = build(peak_set, replace(wide.assumed, priors=spans))

    theta = rng.logistic(size=len(model.free))
    mean, variance = model.moments(theta)
    if not strict:
        sizes = model.discrepancies(theta).values()
        shift, factor = discrepancies(sizes, mean, variance, rng)
        mean, variance = mean + shift, variance * factor
    peaks, events = model.peaks.copy(), model.peaks["n_mean"]
    peaks["mean"] = rng.normal(mean, np.sqrt(variance / events))
    peaks["variance"] = variance * rng.chisquare(events - 1) / events
    sampled = sample_approximate(replace(model, peaks=peaks), Method(engine="stanli", seed=config.seed))[1]

    draws = sampled.pooled[np.linspace(0, len(sampled.pooled) - 1, 99).astype(int)]
    values = by_name(quantities(model, np.vstack([theta, draws]), ["draw"], rng))
    return not sampled.diagnostics.faults, {name: np.sum(v[1:] < v[0]) for name, v in values.items() if np.ptp(v)}


def rank_study(sets, rng):
    outcomes = [ranks_of_one(rng, strict=i % 2 == 0) for i in range(sets)]
    print(f"\nRanks: {sets} data sets, {np.mean([passed for passed, _ in outcomes]):.1%} passed their diagnostics\n")
    print("| Quantity | Sets | Ranks by tenth | p of uniformity |\n|---|---|---|---|")
    for name in dict.fromkeys(name for _, ranks in outcomes for name in ranks):
        counts = np.bincount([ranks[name] * BINS // 100 for _, ranks in outcomes if name in ranks], minlength=BINS)
        print(f"| `{name}` | {counts.sum()} | {' '.join(map(str, counts))} | {stats.chisquare(counts).pvalue:.3f} |")


def from_table(config, index, rng):
    """Every other table is exact, and is fitted strictly with its illumination given.

    The rest have discrepancies drawn from their priors.
    """
    table, strict = cytobayes.simulate(config), index % 2 == 0
    options = {"outside": {"illumination": config["truth"]["illumination"]}} if strict else {}
    if not strict:
        medians = np.array([priors.NONLINEARITY["digital"], priors.OFFSET_ERROR, priors.VARIANCE_ERROR])
        peaks = table.groupby(["run", "population"])["signal"]
        mean, peak = peaks.mean().to_numpy(), peaks.ngroup().to_numpy()
        sizes = medians * np.exp(priors.DISCREPANCY_WIDTH * rng.logistic(size=3).clip(-3, 3))
        shift, factor = discrepancies(sizes, mean, peaks.var().to_numpy(), rng)
        table["signal"] = (mean + shift)[peak] + (table["signal"] - mean[peak]) * np.sqrt(factor)[peak]
    return cytobayes.fit(table, baseline=config["baseline"], strict=strict, engine="stanli", **options), 1.0


def from_files(config, index, rng):
    """Default options and no stated gains. Dim peaks merge at low gain, and bright ones saturate at high gain."""
    plan, c = config["experiment"], config["truth"]["c"]
    plan["gains"] = [1, 4, 0.1, 16][: len(plan["gains"])]
    plan |= {"doublets": rng.uniform(0.01, 0.08), "debris": between(rng, 0.05, 1), "nonlinearity": 0.005}
    plan |= {"ceiling": round(c[-1] * between(rng, 0.8, 5)), "events": int(between(rng, 700, 2000))}
    with tempfile.TemporaryDirectory() as name:
        cytobayes.simulate(config, name)
        others = {kind: Path(name) / kind for kind in ("background", "led") if plan[kind]}
        result = cytobayes.fit(name, channel="FITC-A", engine="stanli", **others)
    return result, float(result.summary()["reference_run"].removeprefix("gain-").removesuffix(".fcs"))


def coverage_study(title, fit_one, sets, rng):
    hits, ranges, diameters, passed = defaultdict(list), [], [], []
    for index in range(sets):
        config = experiment(rng)
        try:
            result, gain = fit_one(config, index, rng)
        except cytobayes.InputError as error:
            print(f"Set {index} was refused: {error}")
            passed.append(False)
            continue
        passed.append(result.passed)
        truth, c = truth_of(planned(config)[0], "")
        for name, row in result.summary()["parameters"].items():
            population = Name.recorded(name).population
            value = getattr(truth, name) if population is None else c.get(population, np.nan)
            value *= gain ** GAIN_POWER.get(name, 1)
            if row["status"] == "identified":
                hits[name].append(row["lower"] <= value <= row["upper"])
            elif name != "illumination":  # its range is all that it can be, so it is judged by what follows from it
                ranges.append(row["range"]["lower"] <= value <= (row["range"]["upper"] or np.inf))
        spread = cytobayes.diameter_sd(result, 1).sel(quantity="sd")
        held = spread["lower"].item() <= truth.volume_variance**0.5 / 3 <= spread["upper"].item()
        (hits["diameter_sd"] if spread["status"] == "identified" else diameters).append(held)
    print(f"\n{title}: {sets} data sets, {np.mean(passed):.1%} passed their diagnostics\n")
    print("| Identified quantity | Intervals | Covered | Binomial band (Bonferroni) |\n|---|---|---|---|")
    for name, covered in hits.items():
        low, high = np.array(stats.binom.interval(1 - 0.05 / len(hits), len(covered), 0.95)) / len(covered)
        print(f"| `{name}` | {len(covered)} | {np.mean(covered):.1%} | {low:.1%} to {high:.1%} |")
    pooled = np.concatenate(list(hits.values()))
    print(f"| pooled | {len(pooled)} | {pooled.mean():.1%} | |")
    print(f"\nThe ranges of the other quantities held the truth {np.mean(ranges):.1%} of {len(ranges)} times.")
    print(f"That of the diameter's SD held it {np.mean(diameters):.1%} of {len(diameters)} times.", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["ranks", "tables", "files"])
    parser.add_argument("--sets", type=int, help="by default 1,000 for the ranks and 200 for each coverage study")
    options = parser.parse_args()
    if "ranks" in options.parts:
        rank_study(options.sets or 1000, np.random.default_rng(1))
    if "tables" in options.parts:
        coverage_study("Event tables", from_table, options.sets or 200, np.random.default_rng(2))
    if "files" in options.parts:
        coverage_study("FCS files", from_files, options.sets or 200, np.random.default_rng(3))


if __name__ == "__main__":
    main()

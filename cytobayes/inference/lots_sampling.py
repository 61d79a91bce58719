"""Sampling the joint model of two lots on one instrument."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cytobayes.inference.densities import stan_data
from cytobayes.inference.engines.protocol import Effort
from cytobayes.inference.mode import find_mode
from cytobayes.inference.sampling import Density, Sampled, sample
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.lots_data import LotsData, build_lots
from cytobayes.model.lots_density import X_BLANK_DIFFERENCE, X_LINEAR_RATIO, X_REPEATABILITY, X_SIGMA_V2_RATIO
from cytobayes.model.lots_pairing import Pairing
from cytobayes.model.moments import Parameters
from cytobayes.progress import step


@dataclass(frozen=True)
class LotDraws:
    """Draws for one lot, averaged over its compared runs and per unit of their gain."""

    heights: Mapping[int, Floats]  # of the other peaks above the dimmest
    dimmest: Floats
    k_a: Floats
    log_gains: Mapping[str, Floats]  # of each run
    baselines: Mapping[str, Floats]  # of each run, in the file's units


@dataclass(frozen=True)
class JointDraws:
    lots: tuple[LotDraws, LotDraws]
    middle: Parameters  # of the lot midway between the two
    log_ratios: Mapping[str, Floats]  # candidate over reference, of `sigma_v2` and, where it has a meaning, `linear`
    nonlinearity: Floats | None  # relative SD of a peak's mean at one setting; None if the fit is strict
    repeatability: Floats | None  # the same from run to run
    sampled: Sampled


def joint_density(joint: LotsData) -> Density:
    data = stan_data(joint.middle)
    population, labelled = data["population"], data["J"]
    data["candidate_height_at"] = np.array([max(at, 0) + 1 for j, at in joint.level_at[1].items() if j])
    data["c_at"] = np.where(population > labelled, 2 * labelled + 1, population + labelled * joint.lots)
    data |= {"lot": joint.lots + 1, "baseline_at": joint.baselines + 1}
    return Density("lots", data, joint.log_density)


def sample_lots(pairing: Pairing, assumed: Assumptions, engine: str, effort: Effort, seed: int) -> JointDraws:
    joint = build_lots(pairing, assumed)
    with step("Loading the model of two lots (the first use compiles it, in about 15 s)"):
        mode = find_mode(joint.log_density, joint.middle.start)
    sampled = sample(joint_density(joint), mode, engine, effort, seed)
    x = np.moveaxis(joint.middle.coordinates(sampled.theta), -1, 0)
    middle, c, _ = joint.middle.unpack(sampled.theta)
    lots = []
    for lot, side in enumerate(pairing.sides):
        log_gains = {name: x[joint.gain_at[lot, name]] for name in side.gains}
        baselines = {name: x[joint.baseline_at[lot, name]] for name in side.gains}
        gain = np.exp(np.mean([log_gains[name] for name in side.compared_runs], axis=0)) / side.unit
        level = middle.blank + c[pairing.populations[0]] + (lot - 0.5) * x[X_BLANK_DIFFERENCE]
        dimmest = gain * level + np.mean([baselines[name] for name in side.compared_runs], axis=0) / side.unit
        heights = {j: gain * np.exp(x[at]) for j, at in joint.level_at[lot].items() if at >= 0}
        k_a = np.maximum(middle.k_a + (lot - 0.5) * x[X_BLANK_DIFFERENCE], 0)
        lots.append(LotDraws(heights, dimmest, k_a, log_gains, baselines))
    logs = {"sigma_v2": x[X_SIGMA_V2_RATIO]} | ({} if pairing.link == "none" else {"linear": x[X_LINEAR_RATIO]})
    nonlinearity = joint.middle.discrepancies(sampled.theta).get("nonlinearity")
    repeatability = None if assumed.strict else np.exp(x[X_REPEATABILITY])
    return JointDraws((lots[0], lots[1]), middle, logs, nonlinearity, repeatability, sampled)

"""The three models of one bead lot, each as a Stan program's data beside its Numba twin."""

from functools import partial
from typing import Any

import numpy as np

from cytobayes.inference.sampling import Density
from cytobayes.model import full
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import PAPER_PARAMETERS
from cytobayes.model.model_data import ModelData
from cytobayes.model.quadrature_plan import Plan


def stan_data(problem: ModelData) -> dict[str, Any]:
    """For blocks/coordinates.stan and blocks/peaks.stan. Stan counts from 1."""
    slots, peaks, pulses, outside = problem.slots, problem.peaks, problem.pulses, problem.outside
    data = {
        "S": len(slots),
        "centre": slots["centre"],
        "width": slots["width"],
        "free": slots["free"].clip(0) + 1,
        "F": len(problem.free),
        **{name: problem.charts[name][0] for name in problem.charts.dtype.names or ()},
        "strict": int(problem.assumed.strict),
        "P": len(peaks),
        "gain_at": peaks["gain"] + 1,
        "level_at": peaks["level"].clip(0) + 1,
        "above": (peaks["level"] >= 0).astype(float),
        "bead": peaks["bead"],
        "seen_mean": peaks["mean"],
        "seen_variance": peaks["variance"],
        "n_mean": peaks["n_mean"],
        "n_variance": peaks["n_variance"],
        "C": peaks["last"].sum(),
        "cell_end": np.flatnonzero(peaks["last"]) + 1,
        "L": len(pulses),
        "led_gain_at": pulses["gain"] + 1,
        "led_floor_at": pulses["level"] + 1,
        "led_mean": pulses["mean"],
        "led_variance": pulses["variance"],
        "led_n": pulses["n_variance"],
        "O": len(outside),
        "outside_at": outside["parameter"] + 1,
        "outside_value": outside["value"],
        "outside_sd": outside["sd"],
    }
    return {name: np.array(value) if np.ndim(value) else np.array(value).item() for name, value in data.items()}


def _reported(problem: ModelData, theta: Floats) -> list[Floats]:
    parameters, c, _ = problem.unpack(theta)
    shifted = [] if problem.design.blank else list(c.values())
    return [*(getattr(parameters, name) for name in (*PAPER_PARAMETERS, "floor")), *shifted]


def approximate_density(problem: ModelData) -> Density:
    return Density("approximate", stan_data(problem), problem.log_density, reported=partial(_reported, problem))


def _in_pieces(blocks: list[Floats], filler: float) -> Floats:
    """Blocks of values over weights, padded to one length: all their first columns, then all their second ones."""
    padded = np.zeros((2, max((block.shape[1] for block in blocks), default=0), len(blocks)))
    padded[0] = filler
    for i, block in enumerate(blocks):
        padded[:, : block.shape[1], i] = block
    return padded.reshape(2, -1)


def _sites(plan: Plan, latent: bool) -> dict[str, Any]:
    """For blocks/events.stan, which takes all peaks at once: an interpreter is slow at many short vectors."""
    rows = plan.plans
    owners: list[int] = []
    sites, rules, groups, windows, windowed = [np.empty((2, 0))], [], [], [], []
    for i in np.argsort(rows["split"], kind="stable"):
        row, first = rows[i], len(owners)
        points = plan.points[:, row["point"] :][:, : 0 if latent else row["points"]]
        edges = plan.edges[:, row["edge"] :][:, : row["edges"]]
        sites += [points, edges * [[1], [0]]]
        owners += [i + 1] * (points.shape[1] + row["edges"])
        if row["edges"]:
            windows.append(np.array([len(owners) - np.arange(row["edges"])[::-1], edges[1]]))
            windowed.append(row["events"])
        if not row["split"]:
            rules += [plan.rules[:, row["node"] :][:, : row["nodes"]]] * (len(owners) - first)
        elif len(owners) > first:
            groups += [first + 1, len(owners), row["node"] + 1, row["node"] + row["nodes"]]
    (values, events), terms, edges = np.concatenate(sites, axis=1), _in_pieces(rules, 0), _in_pieces(windows, 1)
    return {
        **{"Q": len(owners), "site_value": values, "site_peak": np.array(owners, int), "site_events": events},
        **{"centred": len(rules), "T": terms.shape[1], "term_node": terms[0], "term_weight": terms[1]},
        **{"J": len(groups) // 4, "group": np.array(groups, int)},
        **{"K": plan.rules.shape[1], "node_value": plan.rules[0], "node_weight": plan.rules[1]},
        **{"W": len(windows), "E": edges.shape[1], "edge_site": edges[0].astype(int), "edge_weight": edges[1]},
        "windowed": np.array(windowed, float),
        "unwindowed": rows["events"] * (rows["edges"] == 0),
        "by_summary": (rows["points"] == 0).astype(float),
        "rounding": np.array(rows["rounding"]),
    }


def event_density(problem: ModelData, plan: Plan, latent: bool = False) -> Density:
    data = stan_data(problem) | _sites(plan, latent)
    if latent:
        data |= {"N": plan.points.shape[1], "point_value": plan.points[0]}
        data |= {name: np.array(plan.plans[name]) for name in ("point", "points")}
    arrays = (*problem.arrays, *plan.arrays, len(problem.free))
    return Density(
        "latent" if latent else "full",
        data,
        lambda theta: full.log_density(theta, *arrays),
        plan.points.shape[1] if latent else 0,
        partial(_reported, problem),
    )

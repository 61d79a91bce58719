"""The three models of one bead lot, each as a Stan program's data beside its Numba twin."""

from functools import partial
from typing import Any

import numpy as np

from cytobayes.inference.sampling import Density
from cytobayes.model import full
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import PAPER_PARAMETERS
from cytobayes.model.model_data import ModelData


def stan_data(model: ModelData) -> dict[str, Any]:
    """For data/coordinates.stan and data/peaks.stan. Stan counts from 1."""
    coordinates, case, peaks, led, outside, free, strict = model.arrays
    labelled = {j: at for j, at in model.level_at.items() if j}
    height_at, place = np.array(list(labelled.values())), {j: i for i, j in enumerate(labelled, 1)}
    population = [place.get(peak.population or 0, len(place) + 1) for peak in model.members]
    data = {
        "S": len(coordinates),
        "centre": coordinates["centre"],
        "width": coordinates["width"],
        "free": coordinates["free"].clip(0) + 1,
        "A": free,
        **{name: case[name][0] for name in case.dtype.names or ()},
        "strict": int(strict),
        "J": len(labelled),
        "height_at": height_at.clip(0) + 1,
        "above": (height_at >= 0).astype(float),
        "P": len(peaks),
        "population": np.where(peaks["bead"], population, len(place) + 1),
        "gain_at": peaks["gain_at"] + 1,
        **{name: peaks[name] for name in ("bead", "n_mean", "n_variance")},
        "seen_mean": peaks["mean"],
        "seen_variance": peaks["variance"],
        "C": peaks["last"].sum(),
        "group_end": np.flatnonzero(peaks["last"]) + 1,
        "L": len(led),
        "led_gain_at": led["gain_at"] + 1,
        "led_floor_at": led["floor_at"] + 1,
        **{f"led_{name}": led[name] for name in ("mean", "variance", "n_variance")},
        "O": len(outside),
        "outside_at": outside["parameter"] + 1,
        "outside_value": outside["value"],
        "outside_sd": outside["sd"],
    }
    return {name: np.array(value) if np.ndim(value) else np.array(value).item() for name, value in data.items()}


def _reported(model: ModelData, theta: Floats) -> list[Floats]:
    parameters, c, _ = model.unpack(theta)
    shifted = [] if model.design.blank else list(c.values())
    return [*(getattr(parameters, name) for name in (*PAPER_PARAMETERS, "floor")), *shifted]


def approximate_density(model: ModelData) -> Density:
    return Density("approximate", stan_data(model), model.log_density, reported=partial(_reported, model))


def _in_pieces(blocks: list[Floats], filler: float) -> Floats:
    """Blocks of values over weights, padded to one length: all their first columns, then all their second ones."""
    padded = np.zeros((2, max((block.shape[1] for block in blocks), default=0), len(blocks)))
    padded[0] = filler
    for i, block in enumerate(blocks):
        padded[:, : block.shape[1], i] = block
    return padded.reshape(2, -1)


def _event_data(plan: full.Plan, latent: bool) -> dict[str, Any]:
    """For data/events.stan, which takes all peaks at once: an interpreter is slow at many short vectors."""
    peaks, has_window = plan.peaks, np.ptp(plan.peaks["window"], axis=1) > 0
    point_peak: list[int] = []
    points, hermite, split, windows, windowed = [np.empty((2, 0))], [], [], [], []
    for i in np.argsort(peaks["split"], kind="stable"):
        first, window = len(point_peak), plan.part("window", i)
        own = np.empty((2, 0)) if latent else plan.part("points", i)
        points += [own, window * [[1], [0]]]  # a window's node stands for no event
        point_peak += [i + 1] * (own.shape[1] + window.shape[1])
        if has_window[i]:
            windows.append(np.array([np.arange(first + own.shape[1], len(point_peak)) + 1, window[1]]))
            windowed.append(peaks["events"][i])
        if not peaks["split"][i]:
            hermite += [plan.part("rule", i)] * (len(point_peak) - first)
        elif len(point_peak) > first:
            split.append((first + 1, len(point_peak), peaks["rule"][i, 0] + 1, peaks["rule"][i, 1]))
    (values, events), terms, nodes = np.concatenate(points, axis=1), _in_pieces(hermite, 0), _in_pieces(windows, 1)
    ends = np.array(split, int).reshape(-1, 4).T.copy()
    return {
        **{"Q": len(values), "point_value": values, "point_peak": np.array(point_peak, int), "point_events": events},
        **{"H": len(hermite), "T": terms.shape[1], "hermite_node": terms[0], "hermite_weight": terms[1]},
        **{"M": len(split), "K": plan.rule.shape[1], "split_node": plan.rule[0], "split_weight": plan.rule[1]},
        **dict(zip(("split_first", "split_last", "rule_first", "rule_last"), ends, strict=True)),
        **{"W": len(windows), "E": nodes.shape[1], "window_point": nodes[0].astype(int), "window_weight": nodes[1]},
        "windowed": np.array(windowed, float),
        "unwindowed": np.where(has_window, 0.0, peaks["events"]),
        "by_summary": (peaks["events"] == 0).astype(float),
        "rounding": np.array(peaks["rounding"]),
    }


def event_density(model: ModelData, plan: full.Plan, latent: bool = False) -> Density:
    data, arrays = stan_data(model) | _event_data(plan, latent), model.arrays
    program, latents = ("latent", plan.points.shape[1]) if latent else ("full", 0)
    if latent:
        data |= {"N": latents, "X": plan.points[0], "events": plan.peaks["events"].astype(int)}
        data["events_before"] = plan.peaks["points"][:, 0].copy()
    reported = partial(_reported, model)
    return Density(program, data, lambda theta: full.log_density(theta, arrays, plan), latents, reported)

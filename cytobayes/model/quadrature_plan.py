"""For each peak, the cheapest quadrature and compression that keep the full model's numerical error small."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import TypeVar

import numpy as np

from cytobayes.model.approximate import fill_states
from cytobayes.model.arrays import Floats, Mask
from cytobayes.model.compression import compress
from cytobayes.model.full import LEAST_SPREAD, PLANNED, Plan
from cytobayes.model.layout import BEADS, LIGHT, MEAN, SHOT, STATE_SIZE, STEADY, X_OFFSET_ERROR, X_VARIANCE_ERROR
from cytobayes.model.model_data import ModelData
from cytobayes.model.noncentred import VALUE, noncentred
from cytobayes.model.parameterisation import P_B, parameters_of
from cytobayes.model.peaks import Peak, PeakEvents, Scale
from cytobayes.model.quadrature import graded_rule, hermite_rule, log_marginals

_STEADY = 0.25  # share of its events that a peak's variance is worth at least, unless an error was added to it
TOLERANCE = 0.01  # in a peak's log likelihood, for each of the three approximations

Rule = tuple[int, int]  # whether it is split, and its nodes
_RULES: list[Rule] = [(0, 3), (0, 5), (0, 7), (0, 9), (0, 15), (1, 24), (1, 32), (1, 48), (1, 64), (1, 96), (1, 128)]
_FINEST: Rule = (1, 256)
_SIZES = [3, 4, 5, 6, 8, 16, 24, 32, 48, 64, 128, 256]

T = TypeVar("T")


@cache
def _nodes(rule: Rule) -> Floats:
    return np.array(graded_rule(rule[1]) if rule[0] else hermite_rule(rule[1]))


def states_at(model: ModelData, theta: Floats) -> tuple[Floats, Floats]:
    """Each peak's state, as the full model integrates it, and the log factor on its variance."""
    x, peaks = model.coordinates(theta), model.peaks
    states, log_factor = np.empty((len(peaks), STATE_SIZE)), np.zeros(len(peaks))
    fill_states(x, parameters_of(x[None], model.parameterisation)[0], model.assumed.power, peaks, states)
    if not model.assumed.strict:
        # A point of the approximate model has no discrepancies of its own: they then stand at their centres.
        u = np.append(theta[model.arrays.free :], np.zeros(2 * len(peaks)))
        log_factor = noncentred(x, peaks, states, u[len(peaks) :], X_VARIANCE_ERROR)[0][VALUE].real
        states[:, MEAN] += noncentred(x, peaks, states, u, X_OFFSET_ERROR)[0][VALUE].real
    states[:, BEADS] += LEAST_SPREAD * peaks["variance"]
    states[:, STEADY] += [_rounding(model, peak) for peak in model.members]
    return states, log_factor


def _rounding(model: ModelData, peak: Peak) -> float:
    return float(model.peak_set.run(peak.run).scale.quantisation(peak.mean))


def _window(sample: PeakEvents, scale: Scale) -> tuple[float, float]:
    """A window holds whole bins, so where it cuts the events it ends half a bin beyond the outermost."""
    ends = []
    for side, end, last in ((-1, sample.window[0], sample.values.min()), (1, sample.window[1], sample.values.max())):
        width = math.sqrt(12 * scale.quantisation(last))
        ends.append(last + side * width / 2 if abs(end - last) <= width else end)
    return ends[0], ends[1]


def _window_grid(peak: Peak, low: float, high: float) -> tuple[Floats, Floats, Callable[[Floats], Floats]]:
    """A fine rule over the window under a normal weight, so that the rest of the density is nearly constant."""
    sd = math.sqrt(peak.variance)
    cuts = np.linspace(max(low, peak.mean - 12 * sd), min(high, peak.mean + 12 * sd), 129)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = (cuts[1] - cuts[0]) / 2
    grid = (cuts[:-1, None] + half * (nodes + 1)).ravel()

    def bell(x: Floats) -> Floats:
        return np.exp(-0.5 * ((x - peak.mean) / sd) ** 2)

    return grid, np.tile(half * weights, 128) * bell(grid), bell


class _Errors:
    """The errors of one peak's rules, at some probes, against much finer ones."""

    def __init__(
        self, model: ModelData, peak: Peak, sample: PeakEvents, probes: Sequence[tuple[Floats, float]]
    ) -> None:
        self.probes, self.events = probes, len(sample.values)
        self.fine = sample.compressed  # stands in for the events from here on, so that the cost does not grow with them
        self.coarse = self.points(32)
        self.exact = self._total(self.coarse, _FINEST)
        self.window = None
        if np.isfinite(sample.window).any():
            self.window = _window_grid(peak, *_window(sample, model.peak_set.run(peak.run).scale))

    def _densities(self, x: Floats, rule: Rule) -> Floats:
        rows = []
        for state, log_factor in self.probes:
            d = (x - state[MEAN]) * math.exp(-log_factor / 2)
            rows.append(log_marginals(d, state, rule[0], *_nodes(rule)) - log_factor / 2)
        return np.array(rows)

    def _total(self, points: Floats, rule: Rule) -> Floats:
        return self._densities(points[0], rule) @ points[1]

    def _inside(self, nodes: Floats, rule: Rule) -> Floats:
        return self.events * np.log(np.exp(self._densities(nodes[0], rule)) @ nodes[1])

    def points(self, size: int) -> Floats:
        return compress(self.fine[0], self.fine[1], size)

    def window_rule(self, size: int) -> Floats:
        if self.window is None:
            return np.empty((2, 0))
        grid, mass, bell = self.window
        nodes, weights = compress(grid, mass, size)
        return np.array([nodes, weights / bell(nodes)])

    def of_rule(self, rule: Rule) -> float:
        return _size(self._total(self.coarse, rule) - self.exact)

    def of_points(self, rule: Rule) -> Callable[[Floats], float]:
        exact = self._total(self.fine, rule)
        return lambda points: _size(self._total(points, rule) - exact)

    def of_window(self, rule: Rule) -> Callable[[Floats], float]:
        if self.window is None:
            return lambda _: 0.0
        exact = self._inside(self.window_rule(len(self.window[0])), rule)
        return lambda nodes: _size(self._inside(nodes, rule) - exact)


def _size(wrong: Floats) -> float:
    # An error that is the same at every probe leaves the posterior as it is, so it counts for little.
    return float(np.abs(wrong - 0.9 * wrong.mean()).max()) if np.isfinite(wrong).all() else math.inf


def _cheapest(options: Iterable[T], error: Callable[[T], float]) -> T:
    for option in options:
        if error(option) < TOLERANCE:
            break
    return option


def _checks(model: ModelData, probes: Floats, planned: Mask) -> Iterator[tuple[int, PeakEvents, _Errors]]:
    at_probes = [states_at(model, theta) for theta in probes]
    for i, peak in enumerate(model.members):
        if peak.sample is not None and planned[i]:
            own = [(states[i], log_factor[i]) for states, log_factor in at_probes]
            yield i, peak.sample, _Errors(model, peak, peak.sample, own)


def make_plan(model: ModelData, probes: Floats, latent: bool = False) -> Plan:
    """Each row of `probes` is a point at which the error is checked. A latent model keeps every event as a point.

    The full model takes a peak by its summary where its events would overstate what is known, as in an unsteady run.
    """
    events = np.array([len(peak.sample.values) if peak.sample else 0 for peak in model.members])
    planned = latent | (model.peaks["n_variance"] > _STEADY * events)
    peaks = np.zeros(len(model.members), PLANNED)
    joined = {name: np.empty((2, 0)) for name in ("points", "window", "rule")}
    for i, sample, errors in _checks(model, probes, planned):
        rule = _cheapest(_RULES, errors.of_rule)
        points = np.array([sample.values, np.ones(len(sample.values))])
        if not latent:
            points = _cheapest(map(errors.points, _SIZES), errors.of_points(rule))
        window = _cheapest(map(errors.window_rule, _SIZES), errors.of_window(rule))
        for name, part in (("points", points), ("window", window), ("rule", _nodes(rule))):
            peaks[name][i] = joined[name].shape[1], joined[name].shape[1] + part.shape[1]
            joined[name] = np.ascontiguousarray(np.concatenate([joined[name], part], axis=1))
        peaks["split"][i], peaks["events"][i] = rule[0], len(sample.values)
        peaks["rounding"][i] = _rounding(model, model.members[i])
    return Plan(peaks, **joined)


def plan_error(model: ModelData, plan: Plan, probes: Floats) -> float:
    """The largest error in the log likelihood at the probes, summed over the peaks and the three approximations."""
    total = 0.0
    for i, _, errors in _checks(model, probes, plan.peaks["events"] > 0):
        rule = int(plan.peaks["split"][i]), plan.part("rule", i).shape[1]
        total += errors.of_rule(rule) + errors.of_points(rule)(plan.part("points", i))
        total += errors.of_window(rule)(plan.part("window", i))
    return total


def latent_counts(model: ModelData, plan: Plan, theta: Floats) -> Floats:
    """`F` for every point of a latent plan, at one draw of all its coordinates.

    F = mu_b + e / G, where an event's coordinate u gives e = d beads / total + u sqrt(beads noise / total).
    """
    states, log_factor = states_at(model, theta)
    peak = np.repeat(np.arange(len(states)), plan.peaks["events"].astype(int))
    x = model.coordinates(theta)
    G, B = np.exp(x[model.peaks["gain_at"]]), parameters_of(x[None], model.parameterisation)[0, P_B]
    noise = states[:, SHOT] * states[:, LIGHT] + states[:, STEADY]
    share = states[:, BEADS] / (states[:, BEADS] + noise)
    d = (plan.points[0] - states[peak, MEAN]) * np.exp(-log_factor / 2)[peak]
    e = d * share[peak] + np.sqrt(share * noise)[peak] * theta[len(theta) - len(peak) :]
    return (states[:, LIGHT] / G - B)[peak] + e / G[peak]

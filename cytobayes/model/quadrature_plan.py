"""For each peak, the cheapest quadrature and compression that keep the full model's numerical error small."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np

from cytobayes.model import approximate, full, parameterisation
from cytobayes.model.approximate import BEADS, LIGHT, MEAN, SHOT, STEADY
from cytobayes.model.arrays import Floats
from cytobayes.model.compression import compress
from cytobayes.model.model_data import ModelData
from cytobayes.model.noncentred import VALUE, place
from cytobayes.model.peaks import Peak, PeakEvents, Scale
from cytobayes.model.quadrature import graded_rule, hermite_rule, log_marginals

TOLERANCE = 0.01  # in a peak's log likelihood, for each of the three approximations

Rule = tuple[int, int]  # whether it is split, and its nodes
_RULES: list[Rule] = [(0, 3), (0, 5), (0, 7), (0, 9), (0, 15), (1, 24), (1, 32), (1, 48), (1, 64), (1, 96), (1, 128)]
_FINEST: Rule = (1, 256)
_SIZES = [3, 4, 5, 6, 8, 16, 24, 32, 48, 64, 128, 256]

T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    plans: Floats
    points: Floats  # values and weights
    edges: Floats
    rules: Floats

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.plans, self.points, self.edges, self.rules


@cache
def _nodes(rule: Rule) -> Floats:
    return np.array(graded_rule(rule[1]) if rule[0] else hermite_rule(rule[1]))


def states_at(problem: ModelData, theta: Floats) -> tuple[Floats, Floats]:
    """Each peak's state, as the full model integrates it, and the log factor on its variance."""
    size, x = len(problem.free), problem.coordinates(theta)
    values = parameterisation.parameters_of(x[None], problem.charts)[0]
    states = approximate.peak_states(x, values, problem.assumed.power, problem.peaks)
    stretch = np.zeros(len(states))
    if not problem.assumed.strict:
        # A point of the approximate model has no discrepancies of its own: they then stand at their centres.
        z = np.append(theta[size:], np.zeros(2 * len(states)))
        stretch = place(x, problem.peaks, states, z[len(states) :], approximate.X_VARIANCE)[0][VALUE].real
        states[:, MEAN] += place(x, problem.peaks, states, z, approximate.X_OFFSET)[0][VALUE].real
    states[:, BEADS] += full.LEAST_SPREAD * problem.peaks["variance"]
    states[:, STEADY] += [_rounding(problem, peak) for peak in problem.members]
    return states, stretch


def _rounding(problem: ModelData, peak: Peak) -> float:
    return float(problem.peak_set.run(peak.run).scale.quantisation(peak.mean))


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


class _Judge:
    """The errors of one peak's rules, at some probes, against much finer ones."""

    def __init__(
        self, problem: ModelData, peak: Peak, sample: PeakEvents, probes: Sequence[tuple[Floats, float]]
    ) -> None:
        self.probes, self.events = probes, len(sample.values)
        values, counts = np.unique(sample.values, return_counts=True)
        # A fine compression stands in for the events from here on, so that the cost does not grow with them.
        self.fine = compress(values, counts.astype(float), 2 * _SIZES[-1])
        self.coarse = self.points(32)
        self.exact = self._total(self.coarse, _FINEST)
        self.window = None
        if np.isfinite(sample.window).any():
            self.window = _window_grid(peak, *_window(sample, problem.peak_set.run(peak.run).scale))

    def _densities(self, x: Floats, rule: Rule) -> Floats:
        shifted = [((x - state[MEAN]) * math.exp(-stretch / 2), state, stretch) for state, stretch in self.probes]
        return np.array(
            [log_marginals(d, state, rule[0], *_nodes(rule)) - stretch / 2 for d, state, stretch in shifted]
        )

    def _total(self, points: Floats, rule: Rule) -> Floats:
        return self._densities(points[0], rule) @ points[1]

    def _inside(self, edges: Floats, rule: Rule) -> Floats:
        return self.events * np.log(np.exp(self._densities(edges[0], rule)) @ edges[1])

    def points(self, size: int) -> Floats:
        return compress(self.fine[0], self.fine[1], size)

    def edges(self, size: int) -> Floats:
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

    def of_edges(self, rule: Rule) -> Callable[[Floats], float]:
        if self.window is None:
            return lambda _: 0.0
        exact = self._inside(self.edges(len(self.window[0])), rule)
        return lambda edges: _size(self._inside(edges, rule) - exact)


def _size(wrong: Floats) -> float:
    # An error that is the same at every probe leaves the posterior as it is, so it counts for little.
    return float(np.abs(wrong - 0.9 * wrong.mean()).max()) if np.isfinite(wrong).all() else math.inf


def _cheapest(options: Iterable[T], error: Callable[[T], float]) -> T:
    for option in options:
        if error(option) < TOLERANCE:
            break
    return option


def _judges(problem: ModelData, probes: Floats) -> Iterator[tuple[int, PeakEvents, _Judge]]:
    states = [states_at(problem, theta) for theta in probes]
    for i, peak in enumerate(problem.members):
        if peak.sample is not None:
            yield (
                i,
                peak.sample,
                _Judge(problem, peak, peak.sample, [(state[i], stretch[i]) for state, stretch in states]),
            )


def make_plan(problem: ModelData, probes: Floats, latent: bool = False) -> Plan:
    """Each row of `probes` is a point at which the error is checked. A latent model keeps every event as a point."""
    plans = np.zeros(len(problem.members), full.PLAN)
    blocks: dict[str, list[Floats]] = {name: [np.empty((2, 0))] for name in ("point", "edge", "node")}
    for i, sample, judge in _judges(problem, probes):
        rule = _cheapest(_RULES, judge.of_rule)
        points = np.array([sample.values, np.ones(len(sample.values))])
        if not latent:
            points = _cheapest(map(judge.points, _SIZES), judge.of_points(rule))
        edges = _cheapest(map(judge.edges, _SIZES), judge.of_edges(rule))
        for name, block in (("point", points), ("edge", edges), ("node", _nodes(rule))):
            plans[name][i], plans[name + "s"][i] = sum(part.shape[1] for part in blocks[name]), block.shape[1]
            blocks[name].append(block)
        plans["split"][i], plans["events"][i] = rule[0], len(sample.values)
        plans["rounding"][i] = _rounding(problem, problem.members[i])
    return Plan(plans, *(np.ascontiguousarray(np.concatenate(parts, axis=1)) for parts in blocks.values()))


def plan_error(problem: ModelData, plan: Plan, probes: Floats) -> float:
    """The largest error in the log likelihood at the probes, summed over the peaks and the three approximations."""
    total = 0.0
    for i, _, judge in _judges(problem, probes):
        row = plan.plans[i]
        rule = int(row["split"]), int(row["nodes"])
        total += judge.of_rule(rule) + judge.of_points(rule)(plan.points[:, row["point"] :][:, : row["points"]])
        total += judge.of_edges(rule)(plan.edges[:, row["edge"] :][:, : row["edges"]])
    return total


def latent_counts(problem: ModelData, plan: Plan, theta: Floats) -> Floats:
    """`F` for every point of a latent plan, at one draw of all its coordinates."""
    states, stretch = states_at(problem, theta)
    peak = np.repeat(np.arange(len(states)), plan.plans["points"])
    x = problem.coordinates(theta)
    gain, values = np.exp(x[problem.peaks["gain"]]), parameterisation.parameters_of(x[None], problem.charts)[0]
    noise = states[:, SHOT] * states[:, LIGHT] + states[:, STEADY]
    share = states[:, BEADS] / (states[:, BEADS] + noise)
    d = (plan.points[0] - states[peak, MEAN]) * np.exp(-stretch / 2)[peak]
    own = d * share[peak] + np.sqrt(share * noise)[peak] * theta[len(theta) - len(peak) :]
    return (states[:, LIGHT] / gain - values[parameterisation.B])[peak] + own / gain[peak]

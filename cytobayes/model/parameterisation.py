"""From the sampler's coordinates to the model's parameters. `stan/functions/chart.stan` is its twin.

The coordinates are the combinations that the data determine, and shares that split them. A flat direction of the
likelihood is then one coordinate, and not a thin curved ridge.

The arithmetic is on dual numbers, so one pass gives the values and their exact derivatives along one coordinate.
"""

from typing import Any

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.dual import SEED, exp, least, most, sqrt
from cytobayes.model.jit import jit

UNKNOWN, KEPT, RESTORED = 0, 1, 2

# What fixes a point of the ridge. With no blank, a background run measures its own noise far better than the dimmest
# peak does, so the noise coordinate is then the background's, with sigma_s2 either known or open.
BEADS_ALONE, ANCHORED, DARK_SHOT_KNOWN, DARK_SHOT_OPEN = range(4)

# Coordinates. Where a parameter is pinned, the coordinate named after it holds its logarithm instead.
X_VOLUME = 0  # sigma_v2
X_LEVEL = 1  # the dimmest peak's mean
X_LINEAR = 2  # linear; sigma_t2
X_NOISE = 3  # floor + omega / pivot^2; B
X_FLOOR = 4  # share of the noise that grows with gain; omega
X_AUTO = 5  # share that gives k_a; k_a
X_SHOT = 6  # share that gives sigma_s2; sigma_s2
X_SHIFT = 7  # share that gives the dimmest peak's label, where there is no blank

# Parameters.
K_A, B, B_MEAN, SIGMA_V2, SIGMA_T2, SIGMA_S2, OMEGA, SHIFT = range(8)
SIZE = 8

CHART = np.dtype(
    [
        ("baseline", "i8"),
        ("has_blank", "i8"),
        ("anchored", "i8"),
        ("omega_last", "i8"),  # one gain: omega takes a share of what the other terms leave
        ("pinned", "i8", SIZE),  # by parameter: known so well that it is a coordinate of its own
        ("power", "f8"),
        ("pivot", "f8"),  # the gain at which floor and omega are summed
        ("slack", "f8"),  # how far the baseline may be over-subtracted
    ]
)

_TINY = 1e-20  # keeps a square root's derivative finite


@jit
def _share(y: complex) -> complex:
    return 1 / (1 + exp(-y))


@jit
def _below_both(y: complex, first: complex, second: complex) -> complex:
    """A share of the smaller of two limits, given as reciprocals, that stays smooth where the limits cross."""
    odds = exp(-y)
    total = first + second
    return 2 / (total * (1 + odds) + sqrt((first - second) * (first - second) + total * total * odds * (2 + odds)))


@jit
def _first_root(a: complex, half_b: complex, c: complex) -> complex:
    """The smaller root of a x^2 - 2 half_b x + c; beyond the vertex if there is none."""
    return c / (half_b + sqrt(most(half_b * half_b - a * c, _TINY * half_b * half_b)))


@jit
def _split_noise(x: Any, chart: Any, kept_limit: complex, out: Any) -> complex:
    """Take omega out of the noise, unless it comes last, and return the rest."""
    noise = exp(x[X_NOISE])
    out[OMEGA] = exp(x[X_FLOOR]) if chart.pinned[OMEGA] else 0j
    if chart.omega_last or chart.pinned[OMEGA]:
        return noise
    floor = _below_both(x[X_FLOOR], 1 / noise, 1 / kept_limit if chart.baseline == KEPT else 0j)
    out[OMEGA] = (noise - floor) * chart.pivot**2
    return floor


@jit
def _place_background(x: Any, chart: Any, rest: complex, out: Any) -> None:
    """`rest` is the noise left for subtracted background light, and for omega if it comes last."""
    if chart.omega_last:
        out[OMEGA] = rest * _share(-x[X_FLOOR]) * chart.pivot**2
        rest *= _share(x[X_FLOOR])
    out[B] = most(out[B_MEAN], 0j) + rest / out[SIGMA_S2]


@jit
def _along_ridge(x: Any, chart: Any, out: Any) -> None:
    """Beads alone: no share changes any peak's mean or variance."""
    kept = chart.baseline == KEPT
    volume = out[SIGMA_V2]
    blank = exp(x[X_LEVEL]) if kept else x[X_LEVEL]
    linear = exp(x[X_LINEAR])
    floor = _split_noise(x, chart, linear * blank, out)
    # sigma_s2 comes before the other shares, so that an LED series fixes one coordinate and bends none.
    light = most(blank, 0j)
    shot = 0j if kept else _below_both(x[X_SHOT], 1 / linear, light / floor)
    shift = 0j
    if not chart.has_blank:
        quadratic = chart.power**2 * volume
        if kept:
            limit = least(blank, _first_root(quadratic, quadratic * blank, linear * blank - floor))
        else:
            limit = least(light + chart.slack, _first_root(quadratic, (linear - shot) / 2, floor - shot * light))
        limit = least(limit, least((linear - shot) / (2 * quadratic), _first_root(quadratic, linear / 2, floor)))
        shift = _share(x[X_SHIFT]) * limit
        floor -= shift * (linear - quadratic * shift)
        linear -= 2 * quadratic * shift
        blank -= shift
    if kept:
        limit = _first_root(volume / blank, chart.power * volume, linear - floor / blank)
        k_a = _share(x[X_AUTO]) * least(limit, least(blank, sqrt(floor / volume)))
        shot = (floor - k_a * k_a * volume) / blank
    else:
        light = most(blank, 0j)
        limit = least(light + chart.slack, (linear - shot) / (2 * chart.power * volume))
        limit = least(limit, sqrt((floor - shot * light) / volume))
        k_a = _share(x[X_AUTO]) * least(limit, 2 * floor / (shot + sqrt(shot * shot + 4 * volume * floor)))
    out[K_A], out[B_MEAN], out[SIGMA_S2], out[SHIFT] = k_a, blank - k_a, shot, shift
    out[SIGMA_T2] = linear - shot - 2 * chart.power * k_a * volume
    out[B] = out[B_MEAN]
    if not kept:
        _place_background(x, chart, floor - k_a * k_a * volume - shot * most(k_a, blank), out)


@jit
def _split_level(x: Any, chart: Any, out: Any) -> None:
    """Split the dimmest peak's mean into baseline and bead. Its label stays within k_a unless k_a is pinned."""
    pinned = chart.pinned[K_A]
    k_a = exp(x[X_AUTO]) if pinned else 0j
    wanted = 0.0 if pinned and chart.has_blank else 1.0
    share = wanted * _share(x[X_SHIFT] if pinned else x[X_AUTO])
    if chart.baseline == UNKNOWN:
        bead = share * (most(x[X_LEVEL] - k_a, 0j) + chart.slack)
        out[B_MEAN] = x[X_LEVEL] - k_a - bead
    elif chart.baseline == KEPT and not chart.pinned[B]:
        bead = share * exp(x[X_LEVEL])
        out[B_MEAN] = exp(x[X_LEVEL]) - bead
    else:
        bead = wanted * exp(x[X_LEVEL])
        out[B_MEAN] = exp(x[X_NOISE]) if chart.baseline == KEPT else 0j
    out[K_A] = k_a if pinned else bead
    out[SHIFT] = bead if pinned else 0j


@jit
def _split_linear(x: Any, chart: Any, label: complex, out: Any) -> tuple[complex, complex]:
    """Fill in sigma_s2, sigma_t2 and omega. Returns the dimmest peak's label, and the noise that is left."""
    kept, dark = chart.baseline == KEPT, chart.anchored > ANCHORED
    linear, bead = exp(x[X_LINEAR]), out[K_A]
    light = most(out[B_MEAN], 0j) + (0j if dark else bead)
    floor = _split_noise(x, chart, linear * light, out)
    if kept:
        shift = label * (bead if dark else least(bead, floor / linear))
        shot = floor / light if dark else (floor - shift * linear) / (light - shift)
        rest = 0j
    else:
        # With sigma_s2 open, the data fix the dimmest bead's noise per unit of light, and `label` is its share.
        most_shot = label * linear if chart.anchored == DARK_SHOT_OPEN else linear
        shot = _below_both(x[X_SHOT], 1 / most_shot, light / floor)
        rest = floor - shot * light
        if chart.anchored == DARK_SHOT_OPEN:
            shift = bead * (most_shot - shot) / (linear - shot)
        elif dark or chart.has_blank:
            shift = label * bead
        else:
            shift = label * least(bead, rest / (linear - shot))
            rest -= shift * (linear - shot)
    out[SIGMA_S2], out[SIGMA_T2] = shot, linear - shot
    return shift, rest


@jit
def _anchored(x: Any, chart: Any, out: Any) -> None:
    """k_a comes first, and the `linear` and noise coordinates leave out what it adds."""
    kept = chart.baseline == KEPT
    pinned = chart.pinned
    _split_level(x, chart, out)
    label = 0j if chart.has_blank or pinned[K_A] else _share(x[X_SHIFT])
    if pinned[SIGMA_S2] or pinned[SIGMA_T2] or pinned[B] or (kept and pinned[OMEGA]):
        shift = label * out[K_A]
        out[SIGMA_S2], out[SIGMA_T2], out[OMEGA] = exp(x[X_SHOT]), exp(x[X_LINEAR]), exp(x[X_FLOOR])
        rest = exp(x[X_NOISE])
    else:
        shift, rest = _split_linear(x, chart, label, out)
    out[K_A] -= shift
    out[SHIFT] += shift
    if kept:
        out[B] = out[B_MEAN]
    elif pinned[B]:
        out[B] = exp(x[X_NOISE])
    else:
        _place_background(x, chart, rest, out)


@jit
def parameters_at(x: Floats, chart: Any, out: Floats, jacobian: Floats) -> None:
    """Fill `out` with the parameters, and `jacobian[i]`, for as many rows as it has, with their slopes along `x[i]`."""
    dual = np.empty(SIZE, np.complex128)
    values = np.empty(SIZE, np.complex128)
    for along in range(max(len(jacobian), 1)):
        for i in range(SIZE):
            dual[i] = complex(x[i], SEED if i == along else 0.0)
        values[SIGMA_V2] = exp(dual[X_VOLUME])
        if chart.anchored:
            _anchored(dual, chart, values)
        else:
            _along_ridge(dual, chart, values)
        for i in range(SIZE):
            out[i] = values[i].real
            if along < len(jacobian):
                jacobian[along, i] = values[i].imag / SEED


@jit
def parameters_of(points: Floats, charts: Any) -> Floats:
    """The parameters for each row of coordinates."""
    out = np.empty((len(points), SIZE))
    no_slopes = np.empty((0, SIZE))
    for i in range(len(points)):
        parameters_at(points[i], charts[0], out[i], no_slopes)
    return out

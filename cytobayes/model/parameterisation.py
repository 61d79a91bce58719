"""From the sampler's coordinates `x` to the parameters `p`. `stan/functions/parameterisation.stan` is its twin.

The coordinates are the combinations that the data determine, and shares that split them. A flat direction of the
likelihood is then one coordinate, and not a thin curved ridge. `docs/coordinates.md` derives each case and limit.

    blank  = B_mean + k_a
    linear = sigma_s2 + sigma_t2 + 2 power k_a sigma_v2
    floor  = k_a^2 sigma_v2 + sigma_s2 (k_a + B)

The arithmetic is on dual numbers, so one pass gives the values and their exact derivatives along one coordinate.
"""

from typing import Any

import numpy as np

from cytobayes.model.arrays import Floats
from cytobayes.model.dual import SEED, exp, least, most, sqrt
from cytobayes.model.jit import jit

UNKNOWN, KEPT, RESTORED = range(3)

# The evidence on the ridge. With no blank, a background run measures its own noise far better than the dimmest peak
# does, so the noise coordinate is then the background's, with sigma_s2 either known or open.
BEADS_ALONE, MORE_THAN_BEADS, BACKGROUND_SHOT_KNOWN, BACKGROUND_SHOT_OPEN = range(4)

# Places in p. P_C_DIMMEST is the dimmest population's c, which is 0 for a blank.
P_K_A, P_B, P_B_MEAN, P_SIGMA_V2, P_SIGMA_T2, P_SIGMA_S2, P_OMEGA, P_C_DIMMEST = range(8)
SIZE = 8

# Places in x. After a semicolon: the parameter whose log it holds instead, where that is pinned or direct.
X_SIGMA_V2 = 0  # log sigma_v2
X_BLANK = 1  # the dimmest peak's mean, or its log
X_LINEAR = 2  # log linear; sigma_t2
X_NOISE = 3  # log(floor + omega / middle_gain^2); B
X_OMEGA = 4  # share of the noise that is not omega; omega
X_K_A = 5  # share that gives k_a; k_a
X_SIGMA_S2 = 6  # share that gives sigma_s2; sigma_s2
X_C_DIMMEST = 7  # share that gives the dimmest population's c, where there is no blank

CASE = np.dtype(
    [
        ("evidence", "i8"),
        ("baseline", "i8"),
        ("has_blank", "i8"),
        ("omega_last", "i8"),  # omega takes a share of the noise that the other terms leave
        ("direct", "i8"),  # sigma_t2 and sigma_s2 are coordinates of their own
        ("pinned", "i8", SIZE),  # by parameter: known so well that it is a coordinate of its own
        ("power", "f8"),
        ("middle_gain", "f8"),  # at which floor and omega are summed
        ("over_subtraction", "f8"),  # how far below zero the instrument may have put the baseline
    ]
)

_TINY = 1e-20  # keeps a square root's derivative finite


@jit
def _share(y: complex) -> complex:
    return 1 / (1 + exp(-y))


@jit
def _below_both(y: complex, first: complex, second: complex) -> complex:
    """A share of the smaller of two limits, given as reciprocals, that stays smooth where the limits cross.

    It is the t at which (1 - t first) (1 - t second) / (t (first + second)) = exp(-y).
    """
    odds = exp(-y)
    total = first + second
    return 2 / (total * (1 + odds) + sqrt((first - second) * (first - second) + total * total * odds * (2 + odds)))


@jit
def _first_root(a: complex, half_b: complex, c: complex) -> complex:
    """The smaller root of a t^2 - 2 half_b t + c; beyond the vertex if there is none."""
    return c / (half_b + sqrt(most(half_b * half_b - a * c, _TINY * half_b * half_b)))


@jit
def _split_noise(x: Any, case: Any, kept_limit: complex, p: Any) -> complex:
    """Take omega out of noise = floor + omega / middle_gain^2, unless it comes last, and return the rest."""
    noise = exp(x[X_NOISE])
    p[P_OMEGA] = exp(x[X_OMEGA]) if case.pinned[P_OMEGA] else 0j
    if case.omega_last or case.pinned[P_OMEGA]:
        return noise
    floor = _below_both(x[X_OMEGA], 1 / noise, 1 / kept_limit if case.baseline == KEPT else 0j)
    p[P_OMEGA] = (noise - floor) * case.middle_gain**2
    return floor


@jit
def _with_background(x: Any, case: Any, rest: complex, p: Any) -> None:
    """Complete B, and omega if it comes last, from the `rest` of the noise: rest = sigma_s2 (B - max(B_mean, 0))."""
    if case.omega_last:
        p[P_OMEGA] = rest * _share(-x[X_OMEGA]) * case.middle_gain**2
        rest *= _share(x[X_OMEGA])
    p[P_B] = most(p[P_B_MEAN], 0j) + rest / p[P_SIGMA_S2]


@jit
def _along_ridge(x: Any, case: Any, p: Any) -> None:
    """Beads alone: no share changes any peak's mean or variance. Each limit is where another parameter has its own."""
    kept, sigma_v2 = case.baseline == KEPT, p[P_SIGMA_V2]
    blank = exp(x[X_BLANK]) if kept else x[X_BLANK]
    linear = exp(x[X_LINEAR])
    floor = _split_noise(x, case, linear * blank, p)
    # sigma_s2 comes before the other shares, so that an LED series fixes one coordinate and bends none.
    light = most(blank, 0j)
    sigma_s2 = 0j if kept else _below_both(x[X_SIGMA_S2], 1 / linear, light / floor)
    c_dimmest = 0j
    if not case.has_blank:
        # The three combinations are about the dimmest peak so far. Move them to c = 0.
        quadratic = case.power**2 * sigma_v2
        if kept:
            limit = least(blank, _first_root(quadratic, quadratic * blank, linear * blank - floor))
        else:
            limit = _first_root(quadratic, (linear - sigma_s2) / 2, floor - sigma_s2 * light)
            limit = least(light + case.over_subtraction, limit)
        limit = least(limit, least((linear - sigma_s2) / (2 * quadratic), _first_root(quadratic, linear / 2, floor)))
        c_dimmest = _share(x[X_C_DIMMEST]) * limit
        floor -= c_dimmest * (linear - quadratic * c_dimmest)
        linear -= 2 * quadratic * c_dimmest
        blank -= c_dimmest
    if kept:
        limit = _first_root(sigma_v2 / blank, case.power * sigma_v2, linear - floor / blank)
        k_a = _share(x[X_K_A]) * least(limit, least(blank, sqrt(floor / sigma_v2)))
        sigma_s2 = (floor - k_a * k_a * sigma_v2) / blank
    else:
        light = most(blank, 0j)
        limit = least(light + case.over_subtraction, (linear - sigma_s2) / (2 * case.power * sigma_v2))
        limit = least(limit, sqrt((floor - sigma_s2 * light) / sigma_v2))
        limit = least(limit, 2 * floor / (sigma_s2 + sqrt(sigma_s2 * sigma_s2 + 4 * sigma_v2 * floor)))
        k_a = _share(x[X_K_A]) * limit
    p[P_K_A], p[P_SIGMA_S2], p[P_C_DIMMEST] = k_a, sigma_s2, c_dimmest
    p[P_SIGMA_T2] = linear - sigma_s2 - 2 * case.power * k_a * sigma_v2
    p[P_B] = p[P_B_MEAN] = blank - k_a
    if not kept:
        _with_background(x, case, floor - k_a * k_a * sigma_v2 - sigma_s2 * most(k_a, blank), p)


@jit
def _split_blank(x: Any, case: Any, p: Any) -> None:
    """Split the dimmest peak's mean: pinned_k_a + bead + B_mean. Its label stays within k_a unless k_a is pinned."""
    pinned = case.pinned[P_K_A]
    pinned_k_a = exp(x[X_K_A]) if pinned else 0j
    has_bead = 0.0 if pinned and case.has_blank else 1.0
    bead_share = has_bead * _share(x[X_C_DIMMEST] if pinned else x[X_K_A])
    if case.baseline == UNKNOWN:
        bead = bead_share * (most(x[X_BLANK] - pinned_k_a, 0j) + case.over_subtraction)
        p[P_B_MEAN] = x[X_BLANK] - pinned_k_a - bead
    elif case.baseline == KEPT and not case.pinned[P_B]:
        bead = bead_share * exp(x[X_BLANK])
        p[P_B_MEAN] = exp(x[X_BLANK]) - bead
    else:
        bead = has_bead * exp(x[X_BLANK])
        p[P_B_MEAN] = exp(x[X_NOISE]) if case.baseline == KEPT else 0j
    p[P_K_A], p[P_C_DIMMEST] = (pinned_k_a, bead) if pinned else (bead, 0j)


@jit
def _split_linear(x: Any, case: Any, label_share: complex, p: Any) -> tuple[complex, complex]:
    """Split linear = sigma_s2 + sigma_t2, and floor = sigma_s2 light + label sigma_t2 + rest. Returns label and rest.

    `label` is the part of `p`'s k_a that is the dimmest population's c.
    """
    noise_of_background = case.evidence == BACKGROUND_SHOT_KNOWN or case.evidence == BACKGROUND_SHOT_OPEN
    linear, k_a = exp(x[X_LINEAR]), p[P_K_A]
    light = most(p[P_B_MEAN], 0j) + (0j if noise_of_background else k_a)
    floor = _split_noise(x, case, linear * light, p)
    label, rest = label_share * k_a, 0j
    if case.baseline == KEPT and noise_of_background:
        sigma_s2 = floor / light
    elif case.baseline == KEPT:
        label = label_share * least(k_a, floor / linear)
        sigma_s2 = (floor - label * linear) / (light - label)
    else:
        # With sigma_s2 open, the data fix the dimmest bead's noise per unit of light, and the share gives that.
        most_shot = label_share * linear if case.evidence == BACKGROUND_SHOT_OPEN else linear
        sigma_s2 = _below_both(x[X_SIGMA_S2], 1 / most_shot, light / floor)
        rest = floor - sigma_s2 * light
        if case.evidence == BACKGROUND_SHOT_OPEN:
            label = k_a * (most_shot - sigma_s2) / (linear - sigma_s2)
        elif case.evidence == MORE_THAN_BEADS and not case.has_blank:
            label = label_share * least(k_a, rest / (linear - sigma_s2))
            rest -= label * (linear - sigma_s2)
    p[P_SIGMA_S2], p[P_SIGMA_T2] = sigma_s2, linear - sigma_s2
    return label, rest


@jit
def _k_a_first(x: Any, case: Any, p: Any) -> None:
    """More than beads fixes the ridge: k_a comes first, and `linear` and the noise leave out what its volume adds."""
    _split_blank(x, case, p)
    label_share = 0j if case.has_blank or case.pinned[P_K_A] else _share(x[X_C_DIMMEST])
    if case.direct:
        p[P_SIGMA_S2], p[P_SIGMA_T2], p[P_OMEGA] = exp(x[X_SIGMA_S2]), exp(x[X_LINEAR]), exp(x[X_OMEGA])
        label, rest = label_share * p[P_K_A], exp(x[X_NOISE])
    else:
        label, rest = _split_linear(x, case, label_share, p)
    p[P_K_A] -= label
    p[P_C_DIMMEST] += label
    if case.baseline == KEPT:
        p[P_B] = p[P_B_MEAN]
    elif case.pinned[P_B]:
        p[P_B] = exp(x[X_NOISE])
    else:
        _with_background(x, case, rest, p)


@jit
def parameters_at(x: Floats, case: Any, p: Floats, jacobian: Floats) -> None:
    """Fill `p` with the parameters, and `jacobian[i]`, for as many rows as it has, with their derivatives in `x[i]`."""
    dual_x, dual_p = np.empty(SIZE, np.complex128), np.empty(SIZE, np.complex128)
    for along in range(max(len(jacobian), 1)):
        for i in range(SIZE):
            dual_x[i] = complex(x[i], SEED if i == along else 0.0)
        dual_p[P_SIGMA_V2] = exp(dual_x[X_SIGMA_V2])
        if case.evidence == BEADS_ALONE:
            _along_ridge(dual_x, case, dual_p)
        else:
            _k_a_first(dual_x, case, dual_p)
        for i in range(SIZE):
            p[i] = dual_p[i].real
            if along < len(jacobian):
                jacobian[along, i] = dual_p[i].imag / SEED


@jit
def parameters_of(points: Floats, parameterisation: Any) -> Floats:
    """The parameters for each row of coordinates."""
    p, no_jacobian = np.empty((len(points), SIZE)), np.empty((0, SIZE))
    for i in range(len(points)):
        parameters_at(points[i], parameterisation[0], p[i], no_jacobian)
    return p

"""Which quantities a design determines, however many events it has.

Each rule names a combination of parameters that one part of the design measures. A quantity is determined when it
cannot change while all the measured combinations stay as they are.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cytobayes.messages import Message
from cytobayes.model.arrays import Floats
from cytobayes.model.assumptions import PAPER_PARAMETERS
from cytobayes.model.moments import LABEL_POWER, Baseline, Labelling, Parameters

QUANTITIES = ("c", *PAPER_PARAMETERS, "blank", "linear", "floor")

# A function of the parameters and of the dimmest population's label.
Combination = Callable[[Parameters, complex], complex]


@dataclass(frozen=True)
class Design:
    populations: int  # with the blank, if there is one
    blank: bool = True
    gains: int = 1  # distinct detector settings with beads
    backgrounds: int = 0  # distinct detector settings with a background run
    led: bool = False
    baseline: Baseline = "unknown"
    labelling: Labelling = "volume"
    outside: frozenset[str] = frozenset()


def _named(name: str) -> Combination:
    return (lambda p, c: c) if name == "c" else (lambda p, c: getattr(p, name))


def _measured(design: Design) -> Iterator[Combination]:
    # Means give the dimmest peak's level, and every other peak's height above it.
    yield lambda p, c: p.blank + c
    if design.blank:
        yield _named("c")
    # The variance is a quadratic in that height, so a fourth population adds nothing new; a second gain gives omega.
    for height in range(min(design.populations, 3)):
        yield lambda p, c, height=height: p.variance(c + height, 1.0)  # type: ignore[misc]
    if design.gains > 1:
        yield _named("omega")
    if design.backgrounds:
        yield lambda p, c: p.background(1.0)[0]
        yield lambda p, c: p.background(1.0)[1]
    if design.backgrounds > 1:
        yield _named("omega")
    if design.led:
        yield _named("sigma_s2")
    yield from map(_named, design.outside)
    if design.baseline == "kept":
        yield lambda p, c: p.B_mean - p.B
    if design.baseline == "restored":
        yield _named("B_mean")


def _gradient(combination: Combination, design: Design) -> Floats:
    """At a point with no special relation between its values."""
    point = np.array([0.61, 1.37, 0.83, 0.29, 0.47, 0.71, 1.13, 0.0 if design.blank else 0.53])
    steps = point + 1e-30j * np.eye(len(point))
    return np.array([combination(Parameters(*x[:7], LABEL_POWER[design.labelling]), x[7]).imag for x in steps]) * 1e30  # type: ignore[call-arg]


def _flat(design: Design) -> Floats:
    _, sizes, directions = np.linalg.svd([_gradient(combination, design) for combination in _measured(design)])
    return directions[np.count_nonzero(sizes > 1e-9) :]


def flat_directions(design: Design) -> int:
    return len(_flat(design))


@cache
def determined(design: Design) -> frozenset[str]:
    """The names in `QUANTITIES` that the design determines; `c` stands for every `c[j]`."""
    flat = _flat(design)
    return frozenset(name for name in QUANTITIES if np.abs(flat @ _gradient(_named(name), design)).sum() < 1e-9)


def _additions(design: Design) -> dict[str, Design]:
    """Further measurements by the keys of their words, the cheapest first."""
    return {
        "addition-populations": replace(design, populations=max(design.populations, 3)),
        "addition-blank": replace(design, blank=True),
        "addition-setting": replace(design, gains=max(design.gains, 2)),
        "addition-background": replace(design, backgrounds=max(design.backgrounds, design.gains)),
        "addition-led": replace(design, led=True),
    }


def remedies(design: Design, name: str) -> list[str]:
    """The smallest sets of further measurements, each in words, that would determine `name`."""
    words = {key: str(Message(key)) for key in _additions(design)}
    plans: dict[frozenset[str], Design] = {frozenset(): design}
    while plans:
        enough = [steps for steps, plan in plans.items() if name in determined(plan)]
        if enough:
            return [" and ".join(words[key] for key in words if key in steps) for steps in enough if steps]
        plans = {
            steps | {step}: larger
            for steps, plan in plans.items()
            for step, larger in _additions(plan).items()
            if larger != plan
        }
    return []

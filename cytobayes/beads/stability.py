"""Signs that a run was not steady: a clog in its event rate, or drift in its brightness."""

import numpy as np

from cytobayes.beads.channels import centre_and_spread
from cytobayes.errors import Notice
from cytobayes.model.arrays import Floats


def check_flow(name: str, clock: Floats) -> tuple[Notice, ...]:
    """Warn where the event rate, away from the run's two ends, falls to a fifth or rises fivefold."""
    ticks = np.unique(clock)
    bins = min(30, clock.size // 100, ticks.size // 4)
    if bins < 8:
        return ()
    counts, edges = np.histogram(clock, bins, tuple(np.quantile(clock, [0.01, 0.99])))
    usual = np.median(counts[counts > 0])
    odd = np.flatnonzero((counts < usual / 5) | (counts > usual * 5))
    if not odd.size:
        return ()
    start, end = (edges[[odd[0], odd[-1] + 1]] - ticks[0]) / (ticks[-1] - ticks[0])
    return (Notice.of("unsteady_flow", file=name, start=start, end=end),)


def check_drift(name: str, channel: str, values: Floats, clock: Floats) -> tuple[Notice, ...]:
    """Warn where the median of one bright peak moves enough to add a tenth to its variance.

    By chance alone, the median of n normal events has the variance (pi / 2) SD^2 / n.
    """
    parts = min(10, values.size // 40)
    centre, spread = centre_and_spread(values) if parts >= 3 else (0.0, 0.0)
    if not (spread > 0 and centre > 0):
        return ()
    in_time_order = values[np.lexsort((values % spread, clock))]
    medians = np.array([np.median(part) for part in np.array_split(in_time_order, parts)])
    chance = np.pi / 2 * spread**2 * parts / values.size
    if medians.var(ddof=1) < max(5 * chance, chance + 0.1 * spread**2):
        return ()
    return (Notice.of("drift", run=name, channel=channel, change=np.ptp(medians) / centre),)

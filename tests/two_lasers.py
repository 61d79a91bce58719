"""One bead under two lasers: a test of per-event intervals that needs no known truth."""

import numpy as np
import pandas as pd

import cytobayes
from cytobayes.model.intervals import Z

PAIRS = {"stanford-lsrii/beads.fcs": ("PE-A", "APC-A"), "lsrii-sweep/400V.fcs": ("PE-A", "FITC-A")}


def agreement(fits, file):
    """By labelled peak, the share of the beads in `file` whose two 95 % intervals agree.

    The beads are read as a sample, and each channel is scaled by its peak's median. Two intervals agree if their
    centres differ by no more than the root of the sum of their squared half-widths. Overlap would be a laxer test.
    """
    beads = pd.concat(map(cytobayes.bead_events, fits))  # a bead counts if either channel has it in a peak
    beads = beads[(beads["run"] == file.name) & (beads["population"] > 0)].drop_duplicates("row")
    samples, shares = [cytobayes.events(fit, file).table for fit in fits], {}
    for population, rows in beads.groupby("population")["row"]:
        values, errors = [], []
        for events in (sample.iloc[rows.to_numpy()] for sample in samples):
            median = events["net_mean"].median()
            values.append(events["net_mean"] / median)
            errors.append((events["net_upper"] - events["net_lower"]) / (2 * Z * median))
        shares[population] = float(np.mean(np.abs(values[0] - values[1]) <= Z * np.hypot(*errors)))
    return shares

"""Do other bead sets get the right blank and numbers? The sets are cut from real runs.

    python -m benchmarks.peak_sets [--tuning | --held-out] [--list]

Each run gives every set of three to six of its peaks, and the whole set with each peak thinned to 5 %. A set is passed
over if fewer than three of its peaks are on scale. The rules were chosen on the first group of runs.
`--list` prints each set that is not right.
"""

import argparse
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np

from cytobayes.beads import PeakError, PeakOptions, collect, prepare
from tests.cut_runs import WholeRun

DATA = Path(__file__).parents[2] / "shared" / "data"
RUNS = {
    "tuning": {
        "BD LSR II, MIT": ("lsrii-sweep/400V.fcs", "FITC-A"),
        "Cytek xP3+": ("rice-lots/AJ01/2018-02-18.fcs", "FL2"),
        "Accuri C6": ("instruments/accuri_c6_8peak.fcs", "FL1-A"),
        "Attune NxT": ("beads-and-cells/attune_beads.fcs", "BL1-H"),
        "BD FACSAria III": ("faults/widening-run.fcs", "FITC-A"),
        "Cytek Aurora": ("instruments/cytek_aurora_rainbow.fcs", "B2-A"),
        "CyAn": ("instruments/cyan_8peak.fcs", "FL 1 Log"),
        "Partec PAS": ("instruments/partec_pas_8peak.fcs", "FL1"),
    },
    "held_out": {
        "BD LSR II, Stanford": ("stanford-lsrii/beads.fcs", "FITC-A"),
        "Gallios": ("instruments/gallios_8peak.LMD", "FL1 INT LOG"),
        "Cytek DxP10, six peaks": ("instruments/cytek_dxp10_6peak.fcs", "L1 530-30"),
        "Cytek xP3+, another lot": ("rice-lots/AK02/2018-05-17.fcs", "FL1"),
        "BD LSR II, MIT, at 600 V": ("lsrii-sweep/600V.fcs", "PE-A"),
    },
}
THINNED_TO = 0.05
# The warnings that tell a user to doubt the blank, and the count.
OF_BLANK, OF_COUNT = {"blank_unsure", "no_blank"}, {"peak_count_unsure"}
OUTCOMES = ("right", "right, warned", "wrong, warned", "refused", "wrong, silent")


def outcome(whole, shares, channel, rng):
    """Right is the true blank, and for each peak that is used its true number."""
    present = np.flatnonzero(shares).tolist()
    numbers = {population: j + (0 not in present) for j, population in enumerate(present)}
    try:
        found = collect([prepare([whole.keeping(shares, rng)], PeakOptions(), name="cut")], channel, PeakOptions())
    except PeakError as error:
        return "refused", error.cause
    codes = {notice.code for notice in found.warnings}
    blank_right = found.has_blank == (0 in present)
    right = blank_right and all(numbers.get(whole.identify(channel, p.mean)) == p.population for p in found.used)
    seen = f"{[p.population for p in found.peaks]} {sorted(codes)}"
    if right:
        return ("right, warned" if codes & {*OF_COUNT, "blank_unsure"} else "right"), seen
    return ("wrong, warned" if codes & (OF_COUNT if blank_right else OF_BLANK) else "wrong, silent"), seen


def designs(count):
    for size in range(3, 7):
        for present in combinations(range(count), size):
            yield "cut", np.isin(range(count), present).astype(float)
    for thin in range(count):
        yield "thinned", np.where(np.arange(count) == thin, THINNED_TO, 1.0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--tuning", "--held-out", "--list"):
        parser.add_argument(flag, action="store_true")
    asked = vars(parser.parse_args())
    print(f"| Instrument | Sets | {' | '.join(OUTCOMES)} |\n|---|---|{'---|' * len(OUTCOMES)}")
    for group in [group for group in RUNS if asked[group]] or RUNS:
        total = Counter()
        for instrument, (path, channel) in RUNS[group].items():
            whole, rng, counts = WholeRun(DATA / path), np.random.default_rng(1), Counter()
            usable = {peak.population for peak in collect([whole.run], channel, PeakOptions()).used}
            for kind, shares in designs(len(whole.mixture)):
                if len(usable & set(np.flatnonzero(shares))) < 3:
                    continue
                verdict, seen = outcome(whole, shares, channel, rng)
                counts[kind, verdict] += 1
                if asked["list"] and not verdict.startswith("right"):
                    print(f"    {shares.tolist()} {verdict}: {seen}")
            print(f"| {instrument} | cut | {' | '.join(str(counts['cut', name]) for name in OUTCOMES)} |", flush=True)
            total += counts
        for kind in ("cut", "thinned"):
            row = " | ".join(str(total[kind, name]) for name in OUTCOMES)
            print(f"| all {group.replace('_', ' ')} | {kind} | {row} |", flush=True)


if __name__ == "__main__":
    main()

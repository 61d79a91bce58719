"""How often what the detectors are said to share is true, on simulated FCS files. No sampler runs.

    python -m benchmarks.sharing_study [--trials 200]

Each instrument has 2 to 4 lasers of 1 to 4 detectors, with CVs of 0.7 to 3 %, and beads whose volume has one of 0.3 to
1.5 %. Half have a dye with a CV of 2 to 6 % that the last detector of two lasers sees. A third have a second run at six
times the gain, where the brightest peak saturates. In every second one, one laser's light is perfectly even: the
limit on volume then has no slack, and should fail up to 2.5 % of the time.
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from tests.lasers import DETECTOR, shared_by, simulated, true_cv, true_groups, truth


def trial(number: int, folder: Path) -> dict[str, list[float]]:
    rng, even = np.random.default_rng([15, number]), number % 2 == 0
    lasers = [(int(rng.integers(1, 5)), rng.uniform(0.007, 0.03)) for _ in range(rng.integers(2, 5))]
    lasers[-1] = (lasers[-1][0], 0.0 if even else lasers[-1][1])
    dye = {"channels": [f"L{i + 1}D{lasers[i][0]}-A" for i in range(2)], "cv": rng.uniform(0.02, 0.06)}
    volume = rng.uniform(0.003, 0.015)
    true = truth(volume, lasers, dyes=[dye] if rng.random() < 0.5 else [])
    plan = {"events": int(rng.integers(500, 2000)), "gains": [1, 6] if rng.random() < 1 / 3 else [1]}
    shared = shared_by(simulated(folder, true, number, nonlinearity=0.004, **plan))

    groups, shot = shared.groups, shared.sigma_s2_if_shared
    one_laser = [name for group in groups if len({one[:2] for one in group.channels}) == 1 for name in group.channels]
    mixed, sigma_s2 = [name for name in shot if name not in one_laser], DETECTOR["sigma_s2"]
    holds = [shared.volume_cv.upper >= volume] if shared.volume_cv else []
    return {
        "a limit on volume is given": [shared.volume_cv is not None],
        "it holds": holds,
        "it holds, where one laser is even": holds if even else [],
        "a group's CV is covered": [one.cv.lower <= true_cv(true, one.channels) <= one.cv.upper for one in groups],
        "a true group is found exactly": [one in [group.channels for group in groups] for one in true_groups(true)],
        "sigma_s2 is covered, in a group of one laser": [
            shot[name].lower <= sigma_s2 <= shot[name].upper for name in shot if name in one_laser
        ],
        "sigma_s2 is covered, in a group of several": [shot[x].lower <= sigma_s2 <= shot[x].upper for x in mixed],
        "sigma_s2 is below the upper end, in those": [sigma_s2 <= shot[name].upper for name in mixed],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    outcomes = defaultdict(list)
    for number in range(parser.parse_args().trials):
        with tempfile.TemporaryDirectory() as folder:
            for name, own in trial(number, Path(folder)).items():
                outcomes[name] += own
    for name, own in outcomes.items():
        print(f"{name}: {sum(own)} of {len(own)}" + (f", {np.mean(own):.1%}" if own else ""))


if __name__ == "__main__":
    main()

"""How often the control charts' rule marks an ordinary day, and how often it finds a change.

    python benchmarks/batch_marks.py [--series 1000]

The series are of brightness, measured to 0.1 %, under the default `drift`. Prints the tables of docs/batch.md.
"""

import argparse

import numpy as np
from scipy.signal import lfilter

from cytobayes.batches.change_detection import DRIFT, detect_changes

ERROR = 0.001
LENGTHS = (10, 30, 100, 365)
# The SD of the drift, and its correlation from one day to the next.
ORDINARY = ((0.01, 0.0), (0.01, 0.5), (0.03, 0.0), (0.03, 0.5), (0.01, 0.9), (0.03, 0.9))
CHANGES = (("day", 0.05), ("day", 0.08), ("step", 0.03), ("step", 0.05), ("step", 0.08))


def series(rng: np.random.Generator, days: int, drift: float, memory: float) -> np.ndarray:
    wander = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(0, drift, days + 100))[-days:]
    return wander + rng.normal(0, ERROR, days)


def marks(values: np.ndarray) -> dict[str, np.ndarray]:
    changes = detect_changes(values, np.full(len(values), ERROR), DRIFT)
    return {"day": changes.single, "step": changes.step}


def false_marks(rng: np.random.Generator, days: int, drift: float, memory: float) -> float:
    return sum(kind.sum() for kind in marks(series(rng, days, drift, memory)).values()) / days


def is_found(rng: np.random.Generator, days: int, kind: str, size: float) -> bool:
    """A step counts as found if it is dated to within a day."""
    values, at = series(rng, days, DRIFT, 0.0), round(0.6 * days)
    values[at : at + 1 if kind == "day" else None] += size
    marked = marks(values)[kind]
    return bool(marked[at] if kind == "day" else marked[at - 1 : at + 2].any())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--series", type=int, default=1000, help="for each cell")
    count, rng = parser.parse_args().series, np.random.default_rng(1)
    head = "".join(f" {days} days |" for days in LENGTHS) + "\n|---|" + "---|" * len(LENGTHS)
    print(f"| False marks in 1,000 points |{head}")
    for drift, memory in ORDINARY:
        rates = [np.mean([false_marks(rng, days, drift, memory) for _ in range(count)]) for days in LENGTHS]
        print(f"| drift {100 * drift:g} %, correlation {memory:g} |", *(f"{1000 * rate:.1f} |" for rate in rates))
    print(f"\n| Changes found, under a drift of {100 * DRIFT:g} % |{head}")
    for kind, size in CHANGES:
        rates = [np.mean([is_found(rng, days, kind, size) for _ in range(count)]) for days in LENGTHS]
        print(
            f"| a {kind} of {100 * size:g} % |".replace("a day of", "one day, by"),
            *(f"{100 * r:.0f} % |" for r in rates),
        )


if __name__ == "__main__":
    main()

"""How often the 95 % intervals of `cytobayes.events` hold the truth, on simulated samples.

    python -m benchmarks.event_coverage [--seeds 3] [--keep FOLDER] [known] [open] [ridge] [empirical]

Each calibration is a fresh simulated table, fitted with default options unless its row names others. The share
is the true `illumination`, of the beads and the sample alike. A cell gives the coverage in percent, as its mean and
range over the calibrations and their gains.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import cytobayes
from cytobayes.model.moments import Parameters
from cytobayes.model.simulation import draw_signal, illuminate
from tests import cases

BEADS, EVENTS = 10_000, 40_000  # in a peak of a calibration; in a band of a sample


@dataclass(frozen=True)
class Case:
    name: str
    truth: Parameters
    c: list[float]
    gains: list[float]
    runs: dict[str, bool] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)

    def calibrations(self, seeds: int, keep: Path | None) -> Iterator[tuple[Any, float, np.random.Generator]]:
        for seed in range(seeds):
            path = keep and keep / f"{''.join(filter(str.isalnum, self.name))}-{seed}.nc"
            if path and path.exists():
                result = cytobayes.load(path)
            else:
                table = cases.table(self.truth, self.c, self.gains, BEADS, seed, **self.runs)
                result = cytobayes.fit(table, out=path, engine="stanli", **self.options)
            for gain in self.gains:
                yield result, gain, np.random.default_rng([seed, round(100 * gain)])

    def lit(self, share: float, given: bool = False) -> "Case":
        """With `share` of sigma_v2 as illumination, which the fit is told if it is `given`."""
        options = self.options | ({"outside": {"illumination": share}} if given else {})
        name = f"{self.name}; share {share:g}{', given' if given else ''}"
        return replace(self, name=name, truth=replace(self.truth, illumination=share), options=options)

    def signal(self, net: np.ndarray, gain: float, rng: np.random.Generator) -> np.ndarray:
        return draw_signal(self.truth, illuminate(self.truth, net + self.truth.k_a, rng), gain, rng)

    def blank_noise(self, gain: float) -> float:
        return float(np.sqrt(self.truth.sigma_s2 * (self.truth.k_a + self.truth.B) + self.truth.omega / gain**2))


def on_ridge(name: str, k_a: float, share: float, gains: list[float] | None = None) -> Case:
    """The digital instrument's means and variances, with `share` of what is left of `linear` as shot noise."""
    base, c, usual = cases.DIGITAL
    rest = base.linear - 2 * k_a * base.sigma_v2
    light = (base.floor - k_a**2 * base.sigma_v2) / (share * rest) - k_a
    truth = replace(base, k_a=k_a, B=light, B_mean=base.blank - k_a, sigma_s2=share * rest, sigma_t2=(1 - share) * rest)
    return Case(name, truth, c, gains or usual)


BACKGROUND, KEPT = {"background": True}, {"baseline": "kept"}
PAPER = Case("paper's real table, background runs, kept", *cases.REAL, BACKGROUND, KEPT)
DIM = Case("dim, ruled by shot noise, background runs, kept", *cases.DIM, BACKGROUND, KEPT)
DIGITAL = Case("digital, background runs and LED", *cases.DIGITAL, {"background": True, "led": True})
KNOWN = [
    case
    for one in (PAPER, DIM, DIGITAL)
    for case in (
        replace(one, name=f"{one.name}; strict", options=one.options | {"strict": True}),
        *(one.lit(share, given=True) for share in (0, 0.5, 1)),
    )
]
OPEN = [one.lit(share) for one in (PAPER, DIM, DIGITAL) for share in (0, 0.5, 1)]
RIDGE = [
    Case("paper's real table", *cases.REAL),
    Case("its twin on the ridge", *cases.REAL_TWIN),
    Case("paper's synthetic table", *cases.SYNTHETIC),
    Case("dim, ruled by shot noise", *cases.DIM),
    on_ridge("digital, all shot noise, no k_a", 0.01, 0.999),
    on_ridge("digital, all shot noise, most k_a", 6, 0.999),
    on_ridge("digital, little shot noise", 3, 0.05),
    on_ridge("digital, all shot noise, one gain", 6, 0.999, [1]),
    replace(on_ridge("digital, all shot noise, no blank", 6, 0.999), c=cases.DIGITAL[1][1:], options={"blank": False}),
]
RIDGE = [case.lit(1) for case in RIDGE]  # the share that leaves the intervals least to spare
EMPIRICAL = [(PAPER.lit(0.5, given=True), width) for width in (0.1, 0.3, 0.5)]
EMPIRICAL += [(case, width) for case in (PAPER.lit(1), RIDGE[0]) for width in (0.3, 0.5)]


def spread(values: list[float]) -> str:
    return f"{np.mean(values):.1f} ({min(values):.1f} to {max(values):.1f})"


def covered(events: Any, name: str, truth: np.ndarray) -> np.ndarray:
    return 100 * ((events[f"{name}_lower"] <= truth) & (truth <= events[f"{name}_upper"])).to_numpy()


def header(title: str, *names: str) -> None:
    print(f"\n| {' | '.join([title, *names])} |\n|{'---|' * (len(names) + 1)}")


def flat_row(case: Case, name: str, seeds: int, keep: Path | None) -> None:
    """Dim events lie within three noise SDs of the blank, bright ones in the top decade of the beads."""
    found, conservative = [], []
    for result, gain, rng in case.calibrations(seeds, keep):
        dim, top = 3 * case.blank_noise(gain), case.c[-1]
        low = min(dim, top / 20)
        middle = np.exp(rng.uniform(np.log(low), np.log(top / 10), EVENTS))
        net = np.concatenate([rng.uniform(0, dim, EVENTS), middle, top * 10 ** rng.uniform(-1, 0, EVENTS)])
        events = cytobayes.events(result, case.signal(net, gain, rng), gain=gain)
        found.append(covered(events, name, net + case.truth.k_a * (name == "f")).reshape(3, -1).mean(axis=1))
        conservative.append(events.conservative)
    cells = [spread(list(band)) for band in np.transpose(found)]
    print(f"| {' | '.join([case.name, *cells])} | {np.mean(conservative):.0%} |", flush=True)


def empirical_row(case: Case, width: float, seeds: int, keep: Path | None) -> None:
    """A dim normal population, `width` noise SDs wide, beside a bright log-normal one; 5,000 events each."""
    found = []
    for result, gain, rng in case.calibrations(seeds, keep):
        noise = case.blank_noise(gain)
        net = np.append(rng.normal(2 * noise, width * noise, 5000), 60 * noise * rng.lognormal(0, 0.5, 5000))
        signal = case.signal(net, gain, rng)
        flat, shrunk = (cytobayes.events(result, signal, gain=gain, prior=prior) for prior in ("flat", "empirical"))
        before, after = (np.sqrt(np.mean((one["net_mean"][:5000] - net[:5000]) ** 2)) for one in (flat, shrunk))
        found.append([100 * (1 - after / before), *covered(shrunk, "net", net).reshape(2, -1).mean(axis=1)])
    print(f"| {' | '.join([case.name, f'{width:g}', *(spread(list(c)) for c in np.transpose(found))])} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=["known", "open", "ridge", "empirical"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the fits for another run")
    given = parser.parse_args()
    for study, name, rows in (("known", "f", KNOWN), ("open", "f", OPEN), ("ridge", "net", RIDGE)):
        if study in given.studies:
            header(f"`{name}`, flat prior", "Dim", "Middle", "Bright", "Called conservative")
            for case in rows:
                flat_row(case, name, given.seeds, given.keep)
    if "empirical" in given.studies:
        header("`net`, empirical prior", "Dim width", "Cut in dim RMS error, %", "Dim", "Bright")
        for case, width in EMPIRICAL:
            empirical_row(case, width, given.seeds, given.keep)


if __name__ == "__main__":
    main()

"""Do the intervals hold on real files? Each check asks a fit about data that it has not seen.

    python -m benchmarks.real_checks [voltage] [halves] [lasers] [--data FOLDER]

voltage  Each voltage of a sweep is left out in turn, and its peaks are predicted from the others.
halves   The first and the second half of a run are fitted apart. Each predicts the other's peaks.
lasers   The beads are read as a sample under two lasers, and each bead's two intervals are compared.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import cytobayes
from benchmarks.event_coverage import header
from cytobayes.api.calibrate import calibrate
from cytobayes.inference.result import Result
from cytobayes.io.fcs import read_fcs
from cytobayes.model.intervals import Z, central_interval
from cytobayes.model.peaks import Peak
from tests import two_lasers

LEFT_OUT = (300, 400, 500, 600, 700)  # volts; each has usable runs either side of it
HALVED = ("stanford-lsrii/beads.fcs", "lsrii-sweep/400V.fcs")
COMPARED = ("c", "blank", "sigma_v2", "linear")

Tally = dict[str, list[bool]]


def bead_channels(file: Path) -> list[str]:
    channels = cytobayes.inspect(file)["channels"]
    return [one["name"] for one in channels if one["peaks"] and one["name"].endswith("-A")]


def predict(result: Result, peaks: list[Peak], tally: Tally, rng: np.random.Generator, **where: float) -> None:
    """Count whether each peak's mean and SD lie in their 95 % predictive intervals, with the fit's discrepancies."""
    model, seen = cytobayes.noise_to_signal(result, **where), {peak.population for peak in result.peak_set.used}
    nonlinearity, offset, relative = (result.posterior[name].values for name in result.record.discrepancies)
    for peak in (peak for peak in peaks if peak.population in seen):
        mean, sd = (model[name].sel(population=peak.population).values for name in ("mean", "sd"))
        error = np.sqrt((nonlinearity * mean) ** 2 + (offset * sd) ** 2 + sd**2 / peak.n_mean)
        new_mean = rng.normal(mean, error)
        new_sd = sd * np.exp(rng.normal(0, np.sqrt(relative**2 + 2 / peak.n_variance)) / 2)
        for name, draws, value in (("means", new_mean, peak.mean), ("SDs", new_sd, peak.variance**0.5)):
            low, high = central_interval(draws)
            tally[name].append(low <= value <= high)


def row(title: str, tally: Tally) -> None:
    cells = [f"{sum(held)} of {len(held)} ({np.mean(held):.0%})" for held in tally.values()]
    print(f"| {' | '.join([title, *cells])} |", flush=True)


def voltage_left_out(data: Path, rng: np.random.Generator) -> None:
    tallies: dict[str, Tally] = {f"{volts} V": defaultdict(list) for volts in LEFT_OUT}
    for channel in bead_channels(data / "lsrii-sweep/400V.fcs"):
        whole = cytobayes.fit(data / "lsrii-sweep", channel=channel)
        found = whole.peak_set
        for volts in LEFT_OUT:
            name = f"{volts}V.fcs"
            others = replace(
                found,
                runs=tuple(run for run in found.runs if run.name != name),
                peaks=tuple(peak for peak in found.peaks if peak.run != name),
                regated={},
            )
            settings = [found.run(peak.run).setting for peak in others.used]
            if min(settings) < volts < max(settings):
                peaks = [peak for peak in found.used if peak.run == name]
                predict(calibrate(others, whole.record.config, []), peaks, tallies[f"{volts} V"], rng, setting=volts)
    header("Left out", "Means", "SDs")
    for title, tally in tallies.items():
        row(title, tally)
    row("all", {name: [held for tally in tallies.values() for held in tally[name]] for name in ("means", "SDs")})


def halves(file: Path) -> Iterator[list[Result]]:
    """For each channel, the fits of the events before and after the middle one."""
    run = read_fcs(file)
    ticks = run.column(run.find("Time"))
    seconds = ticks * run.timestep
    spans = [0, float(np.median(seconds))], [float(np.median(seconds)), float(seconds.max())]
    for channel in bead_channels(file):
        yield [cytobayes.fit(file, channel=channel, time=span) for span in spans]


def halves_of_a_run(data: Path, rng: np.random.Generator) -> None:
    header("File", "Means", "SDs", *(f"`{symbol}`" for symbol in COMPARED))
    for name in HALVED:
        tally: Tally = {key: [] for key in ("means", "SDs", *COMPARED)}
        for first, second in halves(data / name):
            predict(first, list(second.peak_set.used), tally, rng)
            predict(second, list(first.peak_set.used), tally, rng)
            for parameter, one in first.quantities.items():
                other = second.quantities.get(parameter)
                if parameter.symbol in COMPARED and other and not (one.status.is_open or other.status.is_open):
                    gap, error = one.figure.mean - other.figure.mean, np.hypot(one.figure.sd, other.figure.sd)
                    tally[parameter.symbol].append(abs(gap) <= Z * error)
        row(f"`{name}`", tally)


def lasers(data: Path) -> None:
    header("Beads that agree, %", *(f"Peak {j}" for j in range(1, 8)))
    for name, channels in two_lasers.PAIRS.items():
        file = data / name
        designs = {"": file} | ({", whole sweep": file.parent} if "sweep" in name else {})
        for words, inputs in designs.items():
            for taken, options in (("", {}), (", `illumination = 0`", {"outside": {"illumination": 0}})):
                shares = two_lasers.agreement([cytobayes.fit(inputs, channel=x, **options) for x in channels], file)
                title = f"`{name}`{words}, {' and '.join(channels)}{taken}"
                print(f"| {' | '.join([title, *(f'{100 * x:.1f}' for x in shares.values())])} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checks", nargs="*", default=["voltage", "halves", "lasers"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    given = parser.parse_args()
    if "voltage" in given.checks:
        voltage_left_out(given.data, np.random.default_rng(1))
    if "halves" in given.checks:
        halves_of_a_run(given.data, np.random.default_rng(2))
    if "lasers" in given.checks:
        lasers(given.data)


if __name__ == "__main__":
    main()

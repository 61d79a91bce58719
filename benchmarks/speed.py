"""Each piece of work beside its baseline, in one run, with no C++ compiler. Prints the table of docs/speed.md.

    python -m benchmarks.speed [ROW]...

It needs ../shared, the test extra, Chromium, a POSIX system and an otherwise idle machine. Times are wall times.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize

import cytobayes
from benchmarks import speed_events, speed_panel
from cytobayes.api.settings import resolve
from cytobayes.api.sources import find_peaks
from cytobayes.inference.densities import approximate_density
from cytobayes.inference.diagnostics import ess_bulk
from cytobayes.inference.engines.programs import flatten
from cytobayes.inference.engines.protocol import Effort
from cytobayes.inference.engines.stanli import build_model
from cytobayes.inference.fit import Method, sample_approximate, step_size_only
from cytobayes.inference.mode import find_mode
from cytobayes.inference.sampling import whiten
from cytobayes.model.assumptions import Assumptions
from cytobayes.model.model_data import build

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
SWEEP = [SHARED / f"data/lsrii-sweep/{volts}V.fcs" for volts in (300, 400, 500, 600)]
STANFORD = SHARED / "data/stanford-lsrii/beads.fcs"
COMMAND = Path(sys.executable).with_name("cytobayes")
SYNTHETIC, REAL = (ROOT / f"configs/paper-{name}.toml" for name in ("synthetic", "real"))
PAPER = {"baseline": "kept", "strict": True}

# A process inherits its parent's peak memory, so a small one stands between this one and the one measured.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(*words, **environment):
    """Seconds and MiB."""
    command = [sys.executable, "-S", "-c", _LAUNCHER, *words]
    seconds, size = subprocess.check_output(command, env=os.environ | environment).split()
    return float(seconds), int(size) / (2**20 if sys.platform == "darwin" else 2**10)


def in_turn(commands, repeats):
    """The median seconds and MiB of each command, after one run that warms the caches."""
    return np.median([[process(*words) for words in commands] for _ in range(repeats + 1)][1:], axis=0)


def timed(work, repeats=3):
    """The median seconds, after one run that warms the caches, and the last answer."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:] or times)), answer


def fit_command(inputs, folder):
    return [COMMAND, "fit", *inputs, "--channel", "FITC-A", "--engine", "stanli", "--out", folder / "fit.nc", "--force"]


def whole_fit(folder):
    baseline = [sys.executable, SHARED / "tools/flowcal_baseline.py", SWEEP[1]]
    (seconds, size), (other_seconds, other_size) = in_turn([fit_command(SWEEP, folder), baseline], 15)
    ess = cytobayes.summary(folder / "fit.nc")["diagnostics"]["ess_bulk_min"]
    work = f"`fit` on four LSR II files, whole process (ESS {ess:.0f})"
    yield (
        work,
        f"{seconds:.2f} s",
        f"FlowCal on one file: {other_seconds:.2f} s",
        seconds / other_seconds,
        "0.6 at most",
    )
    yield "its memory", f"{size:.0f} MiB", f"{other_size:.0f} MiB", size / other_size, "1.5 at most"


def instrument(folder):
    def command(inputs, name):
        return [COMMAND, "fit", inputs, "--engine", "stanli", "--out", folder / name, "--force"]

    baseline = [sys.executable, SHARED / "tools/flowcal_baseline.py", STANFORD, "--all"]
    (seconds, size), (other_seconds, other_size) = in_turn([command(STANFORD, "all.nc"), baseline], 7)
    count = len(cytobayes.load(folder / "all.nc"))
    work, other = f"`fit` on {count} detectors of one file, whole process", f"FlowCal on all: {other_seconds:.1f} s"
    yield work, f"{seconds:.1f} s", other, seconds / other_seconds, "1.0 at most"
    yield "its memory, in one process", f"{size:.0f} MiB", f"{other_size:.0f} MiB", size / other_size, "1.5 at most"
    yield "its result file", f"{(folder / 'all.nc').stat().st_size / 2**20:.1f} MiB", "", None, "20 MiB at most"
    cytobayes.simulate(ROOT / "configs/spectral.toml", folder / "spectral")
    many_seconds, _ = process(*command(folder / "spectral", "many.nc"))
    many = len(cytobayes.load(folder / "many.nc"))
    each, work = many_seconds / many, f"a simulated instrument of {many} detectors, for each"
    yield work, f"{each:.2f} s", f"the {count} above: {seconds / count:.2f} s", each * count / seconds, "1.0 at most"


def model_of(table):
    config, frames, _ = resolve(table, PAPER)
    return build(find_peaks(config, frames)[0], Assumptions(**PAPER))


def per_event_stan(model):
    """The draws of the baseline, at the product's own settings."""
    target = whiten(approximate_density(model), find_mode(model.log_density, model.start))
    samples, effort = [peak.sample.values for peak in model.members], step_size_only(Effort())
    peak = np.repeat(np.arange(len(samples)) + 1, [len(values) for values in samples])
    data = {**target.data, "N": len(peak), "X": np.concatenate(samples), "peak": peak}
    stan = build_model(flatten(Path(__file__).with_name("per_event.stan").read_text()), data)
    starts = np.random.default_rng(0).normal(size=(effort.chains, data["D"]))
    options = {"warmup": effort.warmup, "samples": effort.draws, "delta": effort.accept, "metric": "unit_e"}
    z = stan.sample(chains=effort.chains, seed=1, inits=starts, refresh=0, **options).draws("z")
    return data["origin"] + z @ data["whitening"].T


def sampling(folder):
    table = cytobayes.simulate(SYNTHETIC, events=1000)
    seconds, draws = timed(lambda: sample_approximate(model_of(table), Method(engine="stanli"))[1].theta)
    plain_seconds, plain_draws = timed(lambda: per_event_stan(model_of(table)), 0)
    ours, plain = (ess_bulk(np.moveaxis(theta, -1, 0)).min() for theta in (draws, plain_draws))
    ours, plain = ours / seconds, plain / plain_seconds
    work = "approximate posterior, 15,000 events"
    yield work, f"{ours:,.0f} effective draws/s", f"per-event Stan: {plain:,.0f}/s", ours / plain, "10 at least"

    def full(events, engine):
        """The mean over eight seeds, since a fit that fails a check by chance is sampled again and takes longer."""
        fit = partial(cytobayes.fit, cytobayes.simulate(REAL, events=events), model="full", engine=engine, **PAPER)
        fit()  # warms the caches
        seconds, results = zip(*(timed(partial(fit, seed=seed), 0) for seed in range(1, 9)), strict=True)
        assert all(result.passed for result in results)
        return np.mean(seconds)

    large = {engine: full(10_000, engine) for engine in ("stanli", "numba")}
    small, best = full(1000, "stanli"), min(large, key=large.get)
    work = "`--model full`, 360,000 events"
    yield work, f"{large['stanli']:.1f} s", f"36,000 events: {small:.1f} s", large["stanli"] / small, "1.5 at most"
    baseline = f"per-event Stan, 15,000 events: {plain_seconds:.1f} s"
    yield f"the same, on {best}", f"{large[best]:.1f} s", baseline, large[best] / plain_seconds, "1.0 at most"


def mode(folder):
    table = cytobayes.simulate(SYNTHETIC)[["signal", "gain", "population"]]
    signal, gain, population = (table[name].to_numpy() for name in table)

    def ours():
        model = model_of(table)
        p, c, _ = model.unpack(find_mode(model.log_density, model.start).origin)
        return np.log([p.k_a, p.B, p.sigma_v2, p.sigma_t2, p.sigma_s2, p.omega, *list(c.values())[1:]])

    def cost(logs):
        k_a, light, volume, labelling, shot, omega, *c = np.exp(logs)
        c = np.array([0, *c])[population]
        variance = gain**2 * ((c + k_a) ** 2 * volume + c * labelling + shot * (c + k_a + light)) + omega
        return 0.5 * np.sum(np.log(variance) + (signal - gain * (c + k_a + light)) ** 2 / variance)

    start = np.log([0.01, 1, 0.001, 0.001, 0.001, 10, 10, 30, 90, 270]) + 0.2 * (-1) ** np.arange(10)
    (seconds, estimate), (other_seconds, other) = timed(ours, 9), timed(lambda: optimize.minimize(cost, start))
    assert cost(estimate) < other.fun + 3  # the prior moves the mode a little
    work = "Numba MAP, 150,000 events, from the table"
    yield (
        work,
        f"{1000 * seconds:.0f} ms",
        f"SciPy's BFGS: {other_seconds:.1f} s",
        other_seconds / seconds,
        "100 at least",
    )


def per_event(folder):
    row = speed_events.per_event_row()
    work = f"a million per-event posteriors (worst error {row['worst_error_in_sd']:.2%} of an SD)"
    ours, other = f"{row['events_per_second']:,.0f}/s", f"`quad`: {row['quad_events_per_second']:,.0f}/s"
    yield work, ours, other, row["ratio"], "2,000 at least"


def start_up(folder):
    (seconds, _), (other, _) = in_turn([[COMMAND, "--help"], [sys.executable, "-c", "import numpy"]], 11)
    yield "`cytobayes --help`", f"{seconds:.3f} s", f"`import numpy`: {other:.3f} s", seconds / other, "4 at most"
    seconds, _ = process(*fit_command(SWEEP, folder), CYTOBAYES_CACHE=str(folder / "empty"))
    yield "the first `fit`, with empty caches", f"{seconds:.0f} s", "", None, "30 s at most"


def scale(folder):
    for name, events in (("usual", 2500), ("large", 25_000)):
        cytobayes.simulate(ROOT / "configs/demo.toml", folder / name, events=events)
    (seconds, size), usual = in_turn([fit_command([folder / name], folder) for name in ("large", "usual")], 1)
    work = "`fit` on three files of 226,000 events"
    yield work, f"{seconds:.1f} s", f"a tenth of the events: {usual[0]:.1f} s", seconds / usual[0], "10 at most"
    yield "its memory", f"{size:.0f} MiB", f"{usual[1]:.0f} MiB", size / usual[1], "10 at most"


def streaming(folder):
    row = speed_events.streaming_row()
    work = f"`events` on ten million events ({row['csv_seconds']:.0f} s to CSV, {row['nc_seconds']:.0f} s to netCDF)"
    yield work, f"{row['peak_mib']:.0f} MiB", "", None, "1,024 MiB at most"


def panel(folder):
    row = speed_panel.panel_row()
    baseline = f"NumPy's unmixing: {row['numpy_seconds']:.2f} s"
    works = {"memory": "a million events of 10 dyes on 64 detectors, in memory", "file": "the same, from an FCS file"}
    for key, work in works.items():
        seconds = row[f"{key}_seconds"]
        yield work, f"{seconds:.2f} s", baseline, seconds / row["numpy_seconds"], "10 at most"
    work = f"ten million such events ({row['streamed_seconds']:.0f} s to netCDF)"
    yield work, f"{row['streamed_mib']:.0f} MiB", "", None, "1,024 MiB at most"


def page(folder):
    """The page has been open for a few seconds, as it has when a person has found the file."""
    from tests.page import Server, chromium, open_page, start

    def once(browser):
        with Server(folder / "results") as server:
            tab = open_page(browser, server.address)
            start(tab, "Check an instrument")
            time.sleep(6)
            began = time.perf_counter()
            tab.locator('[id="choose:beads"]').set_input_files(STANFORD)
            tab.locator("#run").click()
            tab.wait_for_selector(".cards:has-text('18 of 18')")
            seconds = time.perf_counter() - began
            tab.context.close()
        return seconds, process(COMMAND, "fit", STANFORD, "--out", folder / "all.nc", "--force")[0]

    with chromium() as browser:
        seconds, other = np.median([once(browser) for _ in range(4)][1:], axis=0)
    work = "the page, from the file to 18 detectors' answers"
    yield work, f"{seconds:.1f} s", f"the command: {other:.1f} s", seconds / other, "1 s more at most"


def latent(folder):
    options = {"channel": "FITC-A", "model": "latent", "engine": "stanli", "subsample": 10_000}
    cytobayes.fit(SWEEP, **options | {"subsample": 300, "sampler": {"warmup": 10, "draws": 10}})
    seconds, result = timed(lambda: cytobayes.fit(SWEEP, **options), 0)
    rhats = result.groups["events"]["f_rhat"].values
    checks = f"{'passed' if result.passed else 'FAILED'}; {np.mean(rhats <= 1.01):.1%} of R-hats within 1.01"
    work = f"`--model latent`, 10,000 events of the LSR II files ({checks}, the largest {rhats.max():.3f})"
    yield work, f"{seconds:.0f} s", "", None, "120 s at most"


ROWS = {
    row.__name__: row
    for row in (whole_fit, instrument, sampling, mode, per_event, start_up, scale, streaming, panel, page, latent)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    compileall.compile_dir(Path(cytobayes.__file__).parent, quiet=1)  # as pip has done for the baselines
    print("| Work | Measured | Baseline | Ratio | Target |\n|---|---|---|---|---|")
    for name in parser.parse_args().rows:
        with tempfile.TemporaryDirectory() as folder:
            for work, measured, baseline, ratio, target in ROWS[name](Path(folder)):
                shown = "" if ratio is None else f"{ratio:.2f}" if ratio < 10 else f"{ratio:,.0f}"
                print(f"| {work} | {measured} | {baseline} | {shown} | {target} |", flush=True)


if __name__ == "__main__":
    main()

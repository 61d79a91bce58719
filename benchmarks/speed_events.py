"""The speed of per-event posteriors beside `scipy.integrate.quad`, and the memory of `events` on a large FCS file.

    python -m benchmarks.speed_events

Times are CPU times. The large file and its outputs take about 1.5 GiB of the temporary folder.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import integrate, optimize

import cytobayes
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.model.acquisition import simulate_run
from cytobayes.model.simulation import draw_signal
from tests import cases

GAIN = 270

# A child's own high-water mark. That which the system gives its parent starts from the parent's size.
MEASURED = """
import atexit, resource, sys
from pathlib import Path
def report():
    use, status = resource.getrusage(resource.RUSAGE_SELF), Path("/proc/self/status")
    peak = int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 if status.exists() else use.ru_maxrss
    print(use.ru_utime + use.ru_stime, peak)
atexit.register(report)
from cytobayes.cli.main import main
main()
"""


def _likelihood(f, x, gain, shot, light, kept, omega):
    variance = gain**2 * shot * np.maximum(f + light, 0) + omega
    return np.exp(-0.5 * (x - gain * (f + kept)) ** 2 / variance) / np.sqrt(variance)


def _reach(x, gain, shot, light, kept, omega):
    """Where to integrate, and the points at which the integrand changes fast."""
    centre = x / gain - kept
    sd = np.sqrt(shot * max(centre + light, 0) + omega / gain**2)
    low, high = centre - 9 * sd, centre + 9 * sd + 40 * shot
    return low, high, [point for point in (centre, -light) if low < point < high]


def _terms(result):
    return [result.posterior[name].values.ravel() for name in ("sigma_s2", "B", "B_mean", "omega")]


def plain_quad(x, gain, terms):
    """The baseline: one event's mean and SD, at one value of the parameters."""
    low, high, _ = _reach(x, gain, *terms)
    centre = (low + high) / 2
    mass, first, second = (
        integrate.quad(lambda f, k=k: (f - centre) ** k * _likelihood(f, x, gain, *terms), low, high)[0]
        for k in range(3)
    )
    return centre + first / mass, np.sqrt(second / mass - (first / mass) ** 2)


def by_quadrature(result, x, gain, name="f"):
    """Mean, SD and limits of one event under a strict calibration, averaged over every one of its draws."""
    terms = _terms(result)
    shift = result.posterior["k_a"].values.ravel() * (name == "net")
    low, high, points = _reach(x, gain, *(values.mean() for values in terms))
    low, high, points = low - shift.max(), high - shift.min(), [point - shift.mean() for point in points]
    each = integrate.quad_vec(lambda f: _likelihood(f + shift, x, gain, *terms), low, high, epsrel=1e-5, points=points)

    def moment(power, about, top=high):
        def integrand(f):
            return (f - about) ** power * np.mean(_likelihood(f + shift, x, gain, *terms) / each[0])

        return integrate.quad(integrand, low, top, epsrel=1e-4, points=[p for p in points if p < top] or None)[0]

    mean = low + moment(1, low)
    sd = np.sqrt(moment(2, mean))
    ends = (max(mean - 7 * sd, low), min(mean + 7 * sd, high))
    limits = [optimize.brentq(lambda t, p=p: moment(0, 0, t) - p, *ends, xtol=1e-4 * sd) for p in (0.025, 0.975)]
    return np.array([mean, sd, *limits])


def per_event_row(events: int = 1_000_000) -> dict[str, float]:
    """The time is that of the whole call, from a loaded calibration and an array to the finished table."""
    truth, c, gains = cases.REAL
    table = cases.table(truth, c, gains, 10_000, background=True)
    result = cytobayes.fit(table, baseline="kept", strict=True, engine="stanli")
    rng = np.random.default_rng(0)
    signal = draw_signal(truth, np.exp(rng.uniform(np.log(0.01), np.log(c[-1]), events)), GAIN, rng)
    terms = [float(values.mean()) for values in _terms(result)]
    ours, theirs = [], []
    for _ in range(5):
        start = time.process_time()
        found = cytobayes.events(result, signal, gain=GAIN).table
        middle = time.process_time()
        for x in signal[:400].tolist():
            plain_quad(x, GAIN, terms)
        ours.append(events / (middle - start))
        theirs.append(400 / (time.process_time() - middle))
    exact = np.array([by_quadrature(result, x, GAIN) for x in signal[:60]])
    error = np.abs(found[["f_mean", "f_sd", "f_lower", "f_upper"]].to_numpy()[:60] - exact) / exact[:, 1:2]
    return {
        "events": events,
        "seconds": events / float(np.median(ours)),
        "events_per_second": float(np.median(ours)),
        "quad_events_per_second": float(np.median(theirs)),
        "ratio": float(np.median(ours) / np.median(theirs)),
        "worst_error_in_sd": float(error.max()),
    }


def streaming_row(events: int = 10_000_000) -> dict[str, float]:
    """`peak_mib` is the largest of the whole process over the three formats, the last with the empirical prior."""
    truth, c, _ = cases.DIGITAL
    rng, row = np.random.default_rng(0), {"events": float(events)}
    with tempfile.TemporaryDirectory() as name:
        beads, sample, saved = (Path(name) / file for file in ("beads.fcs", "sample.fcs", "fit.nc"))
        write_fcs(beads, simulate_run(truth, c, 1, 2000, rng), settings={"FITC-A": 400})
        cytobayes.fit(beads, channel="FITC-A", out=saved, engine="stanli")
        columns = dict.fromkeys(("FSC-A", "SSC-A", "PE-A"), rng.random(events, np.float32))
        columns["FITC-A"] = draw_signal(truth, rng.lognormal(6, 1.5, events), 1, rng).clip(max=262143)
        write_fcs(sample, columns, settings={"FITC-A": 400})
        for suffix, prior in (("csv", "flat"), ("nc", "flat"), ("fcs", "empirical")):
            out = Path(name) / f"events.{suffix}"
            command = [sys.executable, "-c", MEASURED, "events", saved, sample, "--out", out, "--prior", prior]
            seconds, peak = subprocess.run(command, capture_output=True, check=True).stdout.split()[-2:]
            row |= {f"{suffix}_seconds": float(seconds), f"{suffix}_mib": int(peak) / 2**20}
            out.unlink()
    return row | {"peak_mib": max(value for key, value in row.items() if key.endswith("_mib"))}


if __name__ == "__main__":
    print(json.dumps({"per_event": per_event_row(), "streaming": streaming_row()}, indent=2))

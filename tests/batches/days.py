"""Simulated daily bead files."""

from datetime import date, timedelta

import numpy as np

from cytobayes.io.fcs_writer import write_fcs
from cytobayes.model.acquisition import simulate_run
from cytobayes.model.moments import Parameters

TRUTH = Parameters(k_a=8, B=50, B_mean=0, sigma_v2=0.0005, sigma_t2=0.5, sigma_s2=1.8, omega=320)
LABELS = (0, 200, 900, 4000, 20000)
QUICK = {"sampler": {"chains": 2, "warmup": 200, "draws": 700}}


def day(number):
    return (date(2026, 1, 5) + timedelta(number)).isoformat()


def write_day(path, number, gain=1.0, setting=400, labels=LABELS, others=None, events=500, **keywords):
    """FITC-A has the `gain`. `keywords` are given without their dollar sign."""
    rng = np.random.default_rng([number, setting])
    columns = simulate_run(TRUTH, labels, gain, events, rng, others={"PE-A": 0.6} if others is None else others)
    keywords = {"CYT": "Simulator", "DATE": day(number), "BTIM": "08:30:00"} | keywords
    path.parent.mkdir(parents=True, exist_ok=True)
    settings = dict.fromkeys(("FITC-A", "PE-A"), setting)
    write_fcs(path, columns, settings=settings, keywords={f"${key}": text for key, text in keywords.items() if text})
    return path

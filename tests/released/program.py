"""A user's program that uses every public name, argument, option and JSON key of the first release.

It must keep working as it stands: add to it, and change nothing in it. It runs in a folder that `write_inputs` filled.
"""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import cytobayes

TRUTH = {"c": [400, 1250, 4000], "k_a": 6, "B": 60, "sigma_v2": 5e-4, "sigma_t2": 0.6, "sigma_s2": 1.8, "omega": 316}
PLAN = {"truth": TRUTH, "experiment": {"gains": [1, 3], "events": 300, "background": True, "led": [0, 500, 5000]}}
FIGURES = ("histograms", "gate", "spread", "noise_to_signal", "residuals", "budget", "shares", "noise_map")
FIGURES += ("bead_share_map", "ridge", "gain", "chains")


def keys_of(value, path=""):
    """The path of every key in some JSON, with the type of what it holds."""
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in keys_of(item, f"{path}.{name}")}
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, f"{path}[]")} | {f"{path}: list"}
    kinds = {str: "text", bool: "truth", int: "number", float: "number"}
    return {path} if value is None else {path, f"{path}: {kinds[type(value)]}"}


def fits():
    result = cytobayes.fit("fit.toml", out="fit.nc", plot="peaks.png", force=True, command="made by a program")
    assert isinstance(result, cytobayes.Result) and result.passed and result.status["c[2]"] == "identified"
    assert result.posterior["c"].dims == ("chain", "draw", "population") and "ridge" in result.tree.children
    assert all(notice.code and notice.message for notice in result.warnings) and result.to_arviz() is not None
    result.save("copy.nc")
    result.save("copy.nc", force=True)
    assert cytobayes.load("copy.nc").summary() == cytobayes.summary("fit.nc") and "sigma_v2" in repr(result)

    table = cytobayes.simulate(PLAN, out="events.csv", events=400, seed=2, force=True)
    options = {"model": "approximate", "engine": "auto", "baseline": "kept", "labelling": "volume", "strict": True}
    options |= {"seed": 3, "subsample": 4000, "keep_draws": False, "sampler": {"chains": 4, "warmup": 300}}
    options |= {"priors": {"sigma_v2": [1e-5, 0.1]}, "outside": {"omega": {"value": 316, "sd": 30}}}
    in_memory = cytobayes.fit(table, beads={"lot": "A"}, lab={"room": 4}, **options)
    gated = cytobayes.fit(
        [],
        runs=[{"name": "one", "files": ["450V.fcs"], "gain": 2}],
        channel="fitc-a",
        peaks=5,
        blank=True,
        gate={"FSC-A": [40000, 80000]},
        assigned=[800, None, 8000, 26000],
        unit="MEFL",
        **dict.fromkeys(("time", "gains", "background", "led", "compare", "truth", "experiment")),
    )
    point = cytobayes.maximum_likelihood("450V.fcs", weights={0: 5}, channel="FITC-A")
    assert point.parameters["sigma_v2"] > 0 and point.gains and "k_a" in point.arbitrary and point.log_likelihood < 0
    return {"fit": [result.summary(), in_memory.summary(), gated.summary()]}


def derived():
    datasets = {
        "budget": cytobayes.budget("fit.nc", brightness=[0, 500], run="450V.fcs", gain=None, setting=None),
        "noise_to_signal": cytobayes.noise_to_signal("fit.nc", brightness=500, run=None, gain=2, setting=None),
        "limits": cytobayes.limits("fit.nc", run=None, gain=None, setting=400, alpha=0.01, beta=0.1, cv=0.3),
        "setting_range": cytobayes.setting_range(
            "fit.nc", dim=10, bright=9000, populations=(0, 500), tolerance=0.2, ceiling=1e5
        ),
        "separation": cytobayes.separation("fit.nc", first=0, second=500, run=None, gain=None, setting=[380, 420]),
        "classical": cytobayes.classical("fit.nc", run=None, gain=1, setting=None),
        "diameter_sd": cytobayes.diameter_sd("fit.nc", diameter=3.2),
    }
    return {
        name: {key: dict.fromkeys(values.dims) or None for key, values in found.variables.items()}
        | dict.fromkeys(found.attrs)
        for name, found in datasets.items()
    }


def events():
    flat = cytobayes.events("fit.nc", "new-lot.fcs", out="events.nc", prior="flat", channel="FITC-A", force=True)
    shrunk = cytobayes.events(result="fit.nc", sample=np.linspace(200, 900, 300), prior="empirical", gain=1.0)
    assert len(flat) == len(flat["net_mean"]) == sum(map(len, flat.frames(1000))) and flat.passed
    assert flat.conservative and flat.distribution is None and flat.warnings[0].code
    frames = {"table": flat.table, "distribution": shrunk.distribution, "beads": cytobayes.bead_events("fit.nc")}
    return {"events": flat.summary(), "columns": {name: dict.fromkeys(frame) for name, frame in frames.items()}}


def lots():
    margins = {"margin": 0.1, "drift": 0.01, "baseline_drift": 0.1, "spread_margin": 0.3, "blank_margin": 20}
    comparison = cytobayes.compare(
        reference="fit.nc", candidate="new-lot.fcs", out="lots.nc", plot="lots.png", force=True, command="", **margins
    )
    assert isinstance(comparison, cytobayes.Comparison) and comparison.verdict == "equivalent" and comparison.passed
    assert "c_ratio" in comparison.posterior and comparison.warnings == cytobayes.load("lots.nc").warnings
    return {"compare": comparison.summary()}


def the_rest():
    for name in FIGURES:
        assert cytobayes.plot("fit.nc", name).axes
    cytobayes.plot(result="fit.nc", name="gate", run="350V.fcs", out="gate.svg", force=True)
    assert cytobayes.plot("lots.nc", "ratios").axes
    assert cytobayes.report(result="lots.nc", out="lots.pdf", force=True).is_file()
    verification = cytobayes.verify(result="fit.nc", inputs=".")
    assert verification and verification.passed and all(x.check and x.name and x.message for x in verification.checks)
    assert {check.status for check in verification.checks} == {"same"}
    with ThreadPoolExecutor(1) as executor:
        config = {"inputs": ["days", "absent"], "channels": ["FITC-A"], "engine": "stanli"}
        done = cytobayes.batch(config=config, out="qc", jobs=None, executor=executor, scheduler=None, command="")
    assert done.passed and done.moved[0]["description"] and done.problems[0].message
    try:
        cytobayes.load(path="fit.toml")
    except cytobayes.InputError as error:
        assert isinstance(error, ValueError) and error.source == "fit.toml" and error.cause and error.remedy
    else:
        raise AssertionError("a config was taken for a result")
    assert str(cytobayes.InputError("a", "b", "c")) == "a: b. c" and cytobayes.__version__
    Path("taken/beads").mkdir(parents=True)
    try:
        cytobayes.demo(out="taken", force=False, say=print)
    except cytobayes.InputError as error:
        assert "demo already" in error.cause
    return {
        "verify": verification.summary(),
        "batch": done.summary(),
        "batch table": dict.fromkeys(done.table),
        "identify": [cytobayes.identify(subject=subject).summary() for subject in ("fit.nc", {"experiment": {}})],
        "inspect": cytobayes.inspect(path="350V.fcs", channel="FITC-A", plot="inspect.png", force=True),
        "doctor": cytobayes.doctor() | {"cache": None},
    }


def options():
    """Every command with its options, as its help lists them."""

    def words(*arguments):
        command = [sys.executable, "-m", "cytobayes", *arguments, "--help"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    names = [line.split()[0] for line in words().partition("Commands:\n")[2].splitlines()]
    listed = {name: [line.split()[0] for line in words(name).splitlines() if line.startswith("  --")] for name in names}
    return {"options": {name: dict.fromkeys(flags) for name, flags in listed.items()}}


def main():
    """Everything that the program saw of the interface."""
    seen = {"names": dict.fromkeys(cytobayes.__all__), **fits(), **derived(), **events(), **lots(), **the_rest()}
    return sorted(keys_of(json.loads(json.dumps(seen | options(), allow_nan=False))))

"""`simulate`: events from known parameters, as a table or as FCS files."""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cytobayes.api.settings import merged
from cytobayes.errors import InputError
from cytobayes.io.config import read_config, validate
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.io.output import atomic, make_folder, write_csv
from cytobayes.io.schema import Config, Experiment
from cytobayes.io.size_limits import MAX_TABLE_CELLS, check_limit
from cytobayes.io.source import PathName
from cytobayes.messages import Message
from cytobayes.model.acquisition import simulate_run
from cytobayes.model.arrays import Floats
from cytobayes.model.moments import LABEL_POWER, Parameters
from cytobayes.model.optics import Optics
from cytobayes.model.simulation import draw_fluorophores, draw_signal, illuminate

CHANNEL = "FITC-A"


def planned(config: PathName | Mapping[str, Any]) -> tuple[Config, str]:
    """A config from its file or its keys, and a name for it in messages."""
    if isinstance(config, Mapping):
        return validate(config, Config, "the config"), "the config"
    return read_config(config, Config), str(config)


def truth_of(config: Config, source: str) -> tuple[Parameters, dict[int, float]]:
    """The parameters, and each population's label."""
    if config.truth is None:
        raise InputError.of("no_truth", source)
    values = config.truth.model_dump(exclude={"c", "lasers", "dyes"})
    if values["B_mean"] is None:
        values["B_mean"] = 0.0 if config.baseline == "restored" else values["B"]
    blank = {0: 0.0} if (config.experiment or Experiment()).blank else {}
    return Parameters(**values, power=LABEL_POWER[config.labelling]), blank | dict(enumerate(config.truth.c, 1))


def run_names(gains: tuple[float, ...]) -> list[str]:
    """Replicates at one gain are numbered."""
    return [
        f"gain-{gain:g}" + (f"-{gains[: i + 1].count(gain)}" if gains.count(gain) > 1 else "")
        for i, gain in enumerate(gains)
    ]


def _unlit(truth: Parameters, plan: Experiment, rng: np.random.Generator) -> Iterator[tuple[str, str, float, Floats]]:
    """Kind, name, gain and signal of each run without beads."""
    for gain in dict.fromkeys(plan.gains if plan.background else ()):
        yield "background", f"background-{gain:g}", gain, draw_signal(truth, np.zeros(plan.events), gain, rng)
    top = max(plan.gains)
    for level, light in enumerate(plan.led):
        yield "led", f"led-{level}", top, draw_signal(truth, np.full(plan.events, light), top, rng)


def _table(truth: Parameters, c: Mapping[int, float], plan: Experiment, rng: np.random.Generator) -> pd.DataFrame:
    parts, population = [], np.repeat(list(c), plan.events)
    for name, gain in zip(run_names(plan.gains), plan.gains, strict=True):
        fluorophores = draw_fluorophores(truth, np.repeat(list(c.values()), plan.events), rng)
        signal = draw_signal(truth, illuminate(truth, fluorophores, rng), gain, rng)
        parts.append({"signal": signal, "gain": gain, "population": population, "run": name, "kind": "beads"})
    parts += [
        {"signal": x, "gain": gain, "population": 0, "run": name, "kind": kind}
        for kind, name, gain, x in _unlit(truth, plan, rng)
    ]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def voltage(gain: float, plan: Experiment) -> float:
    """A photomultiplier's gain grows as about the 7.7th power of its voltage."""
    return round(400 * (gain / min(plan.gains)) ** (1 / 7.7), 1)


def _files(
    truth: Parameters, c: Mapping[int, float], plan: Experiment, rng: np.random.Generator, optics: Optics | None = None
) -> Iterator[tuple[str, float, float, dict[str, Floats]]]:
    """Each file's name, gain, ceiling and columns."""
    ceiling = plan.ceiling or float(np.ceil(2 * truth.mean(max(*c.values(), *plan.led, 0), max(plan.gains))))
    faults = plan.model_dump(include={"doublets", "debris", "nonlinearity"})
    faults |= {"ceiling": ceiling, "optics": optics}
    for name, gain in zip(run_names(plan.gains), plan.gains, strict=True):
        yield f"{name}.fcs", gain, ceiling, simulate_run(truth, list(c.values()), gain, plan.events, rng, **faults)
    channels = optics.channels if optics else [CHANNEL]
    for runs in zip(*(_unlit(truth, plan, rng) for _ in channels), strict=True):
        kind, name, gain, _ = runs[0]
        signals = {channel: run[-1].clip(max=ceiling - 1) for channel, run in zip(channels, runs, strict=True)}
        yield f"{kind}/{name}.fcs", gain, ceiling, {"Time": np.arange(plan.events), **signals}


def write_run(path: Path, columns: Mapping[str, Floats], setting: float, ceiling: float, date: str = "") -> None:
    """An FCS file with every fluorescence detector at `setting`."""
    keywords = {"$CYT": "cytobayes simulator", "$TIMESTEP": "0.01"} | ({"$DATE": date} if date else {})
    settings = {channel: setting for channel in columns if channel[1:3] != "SC" and channel != "Time"}
    write_fcs(path, columns, settings=settings, ceiling=ceiling, keywords=keywords)


def _write_folder(folder: Path, config: Config, files: Iterator[Any], force: bool, protected: list[Any]) -> None:
    plan = config.experiment or Experiment()
    names = []
    with ExitStack() as stack:  # no file takes its name until all are written
        for name, gain, ceiling, columns in files:
            make_folder((folder / name).parent)
            temporary = stack.enter_context(atomic(folder / name, force, protected))
            write_run(temporary, columns, voltage(gain, plan), ceiling)
            names.append(name)
        recipe: dict[str, Any] = {"inputs": [name for name in names if "/" not in name]}
        recipe |= {} if config.truth and config.truth.lasers else {"channel": CHANNEL}
        recipe |= {"gains": plan.gains}
        recipe |= {kind: kind for kind in ("background", "led") if getattr(plan, kind)}
        recipe |= {"baseline": config.baseline, "labelling": config.labelling, "blank": plan.blank}
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in recipe.items())
        stack.enter_context(atomic(folder / "fit.toml", force, protected)).write_text(text, encoding="utf-8")


def simulate(
    config: PathName | Mapping[str, Any],
    out: PathName | None = None,
    *,
    events: int | None = None,
    seed: int | None = None,
    force: bool = False,
) -> pd.DataFrame | None:
    """Draw the `[experiment]` of a config from its `[truth]`, with `events` in each peak.

    Returns the event table, and writes it if `out` ends in .csv or .tsv. Any other `out` is a folder, which gets one
    FCS file a run, with scatter, debris, doublets and saturation, and a `fit.toml` that names them. With
    `lasers` in the truth, the files have a channel for each of their detectors.
    """
    settings, source = planned(config)
    settings = merged(settings, {"experiment": {"events": events}, "seed": seed})
    truth, c = truth_of(settings, source)
    plan, rng = settings.experiment or Experiment(), np.random.default_rng(settings.seed)
    count = plan.events * ((len(c) + int(plan.background)) * len(plan.gains) + len(plan.led))
    optics = settings.truth.optics if settings.truth else None
    columns = max(5, len(optics.channels) if optics else 0)
    check_limit(source, "events to simulate", count, MAX_TABLE_CELLS // columns, Message("fewer_events"))
    protected = [] if isinstance(config, Mapping) else [config]
    suffix = "" if out is None else Path(out).suffix.lower()
    if suffix in (".xlsx", ".txt", ".fcs", ".nc", ".toml"):
        raise InputError.of("simulate_format", str(out), suffix=suffix)
    if out is not None and suffix not in (".csv", ".tsv"):
        _write_folder(Path(out), settings, _files(truth, c, plan, rng, optics), force, protected)
        return None
    if optics:
        raise InputError.of("lasers_in_table", source)
    table = _table(truth, c, plan, rng)
    if out is not None:
        with atomic(out, force, protected) as temporary:
            write_csv(table, temporary) if suffix == ".csv" else table.to_csv(temporary, sep="\t", index=False)
    return table

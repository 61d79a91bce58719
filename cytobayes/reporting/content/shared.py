"""The parts that every report has: its warnings, its terms and its traceability."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cytobayes.analysis.lots.record import ComparisonRecord, InstrumentComparisonRecord
from cytobayes.analysis.panel.record import TubeFacts
from cytobayes.inference.record import Record, SampledRecord
from cytobayes.inference.stored import Stored
from cytobayes.io.schema import Beads, Config
from cytobayes.io.text import Column, Table
from cytobayes.model.peaks import Run
from cytobayes.reporting.content.figures import sentence
from cytobayes.reporting.document import Block, Callout, Document, Facts, Heading, Paragraph, Signatures
from cytobayes.version import __version__

_SHOWN_ELSEWHERE = ("inputs", "runs", "background", "led", "lab", "beads", "seed", "channel", "truth", "experiment")
_VOID = "This fit failed its diagnostics. Do not use its figures."
_OF_FITS = ("model", "baseline", "labelling", "strict")
_TERMS = {
    "Run, peak": "A run is one acquisition at one detector setting. A peak is one population of beads in one run.",
    "Signal": "What the instrument records for an event, on the file's linear scale. k is 1000, and M a million.",
    "Setting, gain": "The operator chooses a setting, such as a voltage. The gain is the resulting amplification.",
    "SD, CV": "The standard deviation of single events, and the same over their mean. The variance is the SD squared.",
    "Estimate, ±": "The mean of the posterior (what model and data imply), and its SD: the standard uncertainty.",
    "95 % interval": "It holds the true value with 95 % probability, given the model; 2.5 % lies on either side.",
    "Monte Carlo error": "The SD by which an estimate would change if the sampler were run with another seed.",
}


def warnings(stored: Stored) -> Iterator[Block]:
    if others := [warning.message for warning in stored.warnings if warning not in stored.failure]:
        yield Callout("Warning" if len(others) == 1 else f"{len(others)} warnings", others)


def terms(own: Mapping[str, str], common: Sequence[str] = tuple(_TERMS)) -> Iterator[Block]:
    yield Heading("Terms", 1)
    yield Facts([*own.items(), *((name, _TERMS[name]) for name in common)])


def _written(setting: Any) -> str:
    return setting if isinstance(setting, str) else json.dumps(setting, ensure_ascii=False).replace('"', "")


def _settings(settings: Mapping[str, Any], always: Sequence[str], skipped: Sequence[str] = ()) -> str:
    """Those that differ from their defaults, and those named in `always`."""
    defaults = Config().model_dump(mode="json")

    def changed(given: Mapping[str, Any], usual: Mapping[str, Any], prefix: str) -> Iterator[str]:
        for key, setting in given.items():
            if prefix + key == "assigned.table":  # its file is listed with the inputs
                continue
            if isinstance(setting, Mapping):
                yield from changed(setting, usual.get(key) or {}, f"{prefix}{key}.")
            elif setting not in (usual.get(key), None) or prefix + key in always:
                yield f"{prefix}{key} = {_written(setting)}"

    shown = {key: setting for key, setting in settings.items() if key not in (*_SHOWN_ELSEWHERE, *skipped)}
    return "; ".join(changed(shown, defaults, "")) + ". All others are at their defaults."


def _all_settings(record: Record) -> list[tuple[str, str]]:
    if record.kind == "panel":
        given = {key: record.settings[key] for key in ("channels", "gate", "data_set") if record.settings[key]}
        return [("Settings", _settings(given, ()))] if given else []
    if not isinstance(record, ComparisonRecord | InstrumentComparisonRecord):
        return [("Settings", _settings(record.settings, _OF_FITS, ["compare"]))]
    lots = [
        (f"Settings of the {lot}", _settings(own, _OF_FITS[2:], ["compare", "engine", "sampler"]))
        for lot, own in record.lot_settings.items()
    ]
    return [("Settings", _settings(record.settings, ["compare.margin", "compare.drift"])), *lots]


def bead_lot(beads: Beads) -> str:
    size = f"{beads.diameter:g} µm diameter" if beads.diameter else ""
    return ", ".join(filter(None, [beads.product, beads.lot and f"lot {beads.lot}", size]))


def _runs(runs: Sequence[tuple[str, Run]], settings: bool) -> Table:
    columns = [Column("Run", 2, "text"), Column("Kind", 1.1, "text"), Column("Instrument", 1.7, "text")]
    columns += [Column("Serial number", 1.4, "text"), Column("Acquired", 1.8, "text"), Column("Setting", 0.75)]
    rows = [
        (
            run.name,
            f"{kind}, compensated" if run.compensated else kind,
            *(text or "not stated" for text in (run.instrument, run.serial, run.acquired.replace("T", " "))),
            f"{run.setting:g}" if run.setting else f"gain {run.gain:g}" if run.gain else "none",
        )
        for kind, run in runs
    ]
    return Table(columns, rows) if settings else Table(columns[:-1], [row[:-1] for row in rows])


def traceability(
    stored: Stored, runs: Sequence[tuple[str, Run]], lots: Sequence[tuple[str, str]], settings: bool = True
) -> Iterator[Block]:
    """`runs` are (kind, run), and `lots` are (heading, description). Runs have `settings` only in one channel."""
    record = stored.record
    versions = dict(record.versions)
    engine = versions.pop("engine", "")
    yield Heading("Traceability", 1)
    facts = [
        *((sentence(name.replace("_", " ")), text) for name, text in record.config.lab.items()),
        *((name, text or "not stated") for name, text in lots),
        ("Channel", record.channel),
        ("Analysed", record.created.replace("T", " ").replace("+00:00", " UTC")),
        ("Command", record.command),
        *_all_settings(record),
        ("Seed", str(record.seed) if isinstance(record, SampledRecord) else ""),
        ("Sampler", engine),
        ("Software", ", ".join(f"{name} {version}" for name, version in versions.items())),
        ("Report made by", f"cytobayes {__version__}"),
        ("Result file", stored.path.name if stored.path else "none: this report was made from a result in memory"),
    ]
    yield Facts([(name, text) for name, text in facts if text])
    if runs:
        yield _runs(runs, settings)
    files = [(file.name, f"{file.lot or ''} {file.role}".strip(), file.sha256) for file in record.inputs]
    files += [(stored.path.name, "result's content", record.checksum or "")] if stored.path else []
    yield Paragraph(
        "“cytobayes verify” checks the result and its inputs against these hashes, and fits again. It detects "
        "accidents, and is no signature."
    )
    yield Table([Column("File", 2.2, "text"), Column("Role", 1.6, "text"), Column("SHA-256", 5.8, "code")], files)
    yield Signatures(["Analyst", "Reviewer"])


def document(
    stored: Stored, title: str, about: Sequence[str], blocks: Sequence[Block], if_failed: str = _VOID
) -> Document:
    """Failed diagnostics come first, and `if_failed` is then stamped on every page."""
    footer = f"{title} · {f'{stored.path.name} · ' if stored.path else ''}cytobayes {__version__}"
    stamp = "" if stored.passed else if_failed
    grave = [Callout(stamp, [warning.message for warning in stored.failure], True)] if stamp else []
    return Document(title, " · ".join(filter(None, about)), footer, [*grave, *blocks], stamp)


def channel(record: Record) -> str:
    return "Event table" if record.channel == "signal" else f"Channel {record.channel}"


def dates(runs: Sequence[Run | TubeFacts]) -> str:
    days = sorted({run.acquired[:10] for run in runs if run.acquired})
    return " to ".join(dict.fromkeys(days[:1] + days[-1:]))

"""What a job comes to: calls of the public functions, each with the command that does the same."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cytobayes
from cytobayes.app.jobs import RESULT, Job
from cytobayes.errors import InputError
from cytobayes.io.source import is_result

CALIBRATION, EVENTS, TRANSFERRED = "calibration.nc", "calibrated", "new-lot-values.csv"
PASTED = "pasted-values.txt"
LAB_FIELDS = ("operator", "laboratory", "comment")
_RECORD_COMMAND = ("fit", "compare", "panel")
_UNSTAINED = re.compile(r"unstain|unlabel|blank|^neg|no.?stain|^nil\b", re.IGNORECASE)


@dataclass(frozen=True)
class Call:
    """Its paths start from the job's folder."""

    function: str
    arguments: Sequence[str | Sequence[str]]
    options: Mapping[str, Any]

    @property
    def command(self) -> str:
        words = [word for one in self.arguments for word in ([one] if isinstance(one, str) else one)]
        for key, value in self.options.items():
            flag = f"--{key.replace('_', '-')}"
            if isinstance(value, bool):
                words.append(flag if value else f"--no-{key}")
            elif key == "channels" and value:
                words += [flag, ",".join(value)]
            elif value is not None:
                words += [word for one in (value if isinstance(value, list) else [value]) for word in (flag, str(one))]
        return shlex.join(["cytobayes", self.function, *words])

    def __call__(self) -> Any:
        recorded = {"command": self.command} if self.function in _RECORD_COMMAND else {}
        return getattr(cytobayes, self.function)(*self.arguments, **self.options, **recorded)


def _number(entries: Mapping[str, Any], key: str, title: str, kind: type = int) -> Any:
    if not (text := str(entries.get(key, "")).strip()):
        return None
    try:
        return kind(text.replace(",", "."))
    except ValueError:
        raise InputError.of("not_a_number", f"“{title}”", given=text) from None


def peak_options(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "peaks": _number(entries, "peaks", "Peaks"),
        "blank": {"blank": True, "labelled": False}.get(entries.get("blank", "")),
        "data_set": _number(entries, "data_set", "Data set"),
    }


def unstained_file(job: Job) -> str:
    """As the user chose, or else by its name. Empty if there is none."""
    files = job.files("controls", used_only=True)
    chosen = job.entries.get("unstained", next((name for name in files if _UNSTAINED.search(Path(name).stem)), ""))
    return chosen if chosen in files else ""


def fits_beads(job: Job) -> bool:
    """Whether the entries about beads would be used. A saved calibration has its own."""
    files = job.files("calibration", used_only=True)
    return not job.slot("calibration") or any(not is_result(job.folder / name) for name in files)


def _files(job: Job, slot: str) -> list[str]:
    files, own = job.files(slot, used_only=True), job.slot(slot)
    if not files and own and own.needed:
        raise InputError.of("empty_slot", f"“{own.title}”")
    return files


def _channels(job: Job, detectors: Sequence[str]) -> list[str] | None:
    kept = [name for name in detectors if job.entries.get(f"detector:{name}", True)]
    if detectors and not kept:
        raise InputError.of("no_detector_ticked", "“Detectors”")
    return kept if len(kept) < len(detectors) else None


def _config(job: Job, name: str, inputs: Sequence[str] = (), lot: str | None = None) -> list[str]:
    """Write the labels that no option sets, if there are any, and return the file's name."""
    entries = job.entries
    sections = {"lab": {key: entries.get(key, "") for key in LAB_FIELDS}}
    sections |= {} if lot is None else {"beads": {"product": entries.get("product", ""), "lot": entries.get(lot, "")}}

    def written(value: Any) -> str:  # JSON's strings are TOML's, but for one control character
        return json.dumps(value, ensure_ascii=False).replace("\x7f", " ")

    lines = [f"inputs = {written(inputs)}"] if inputs else []
    for section, keys in sections.items():
        given = [f"{key} = {written(text.strip())}" for key, text in keys.items() if text.strip()]
        lines += [f"[{section}]", *given] if given else []
    if lines:
        (job.folder / name).write_text("\n".join([*lines, ""]), encoding="utf-8", errors="replace")
    return [name] if lines else []


def _bead_options(job: Job, detectors: Sequence[str]) -> dict[str, Any]:
    entries = job.entries
    options = peak_options(entries) | {"channels": _channels(job, detectors)}
    if (values := entries.get("values", "")).strip():
        (job.folder / PASTED).write_text(values, encoding="utf-8", errors="replace")
        options |= {"assigned": PASTED, "unit": entries.get("unit", "").strip() or None}
    return options


def _fit(job: Job, slot: str, detectors: Sequence[str], out: str) -> Call:
    others = {name: job.files(name, used_only=True) or None for name in ("led", "background")}
    inputs = [*_files(job, slot), *_config(job, "beads.toml", lot="lot")]
    return Call("fit", [inputs], _bead_options(job, detectors) | others | {"out": out})


def _calibration(job: Job, detectors: Sequence[str], out: str) -> tuple[list[Call], str | None]:
    """The fit that it needs, if any, and its file."""
    files = _files(job, "calibration")
    saved = [name for name in files if is_result(job.folder / name)]
    if saved and len(files) > 1:
        raise InputError.of("two_calibrations", "“Calibration”")
    if saved or not files:
        return [], next(iter(saved), None)
    return [_fit(job, "calibration", detectors, out)], out


def _events(job: Job, result: str) -> Iterator[Call]:
    if samples := _files(job, "samples"):
        ending = "fcs" if job.entries.get("format") == "fcs" else "csv"
        data_set = peak_options(job.entries)["data_set"]
        yield Call("events", [result, samples], {"out": f"{EVENTS}/", "format": ending, "data_set": data_set})


def _panel(job: Job, detectors: Sequence[str], beads: str | None) -> Call:
    unstained, controls = unstained_file(job), []
    for name in (name for name in _files(job, "controls") if name != unstained):
        dye = job.entries.get(f"dye:{name}", "").replace("=", " ").strip().lstrip("-")
        controls.append(f"{dye}={name}" if dye else name)
    options = {"unstained": unstained or None, "beads": beads, "channels": _channels(job, detectors)}
    options |= {"data_set": peak_options(job.entries)["data_set"], "out": RESULT}
    return Call("panel", [[*controls, *_config(job, "panel.toml")]], options)


def calls_of(job: Job, detectors: Sequence[str]) -> tuple[list[Call], str]:
    """The calls in order, and the job's result file. `detectors` are those that the page offered."""
    if job.kind_name == "instrument":
        return [_fit(job, "beads", detectors, RESULT)], RESULT
    if job.kind_name == "lots":
        lots = {"reference": "lot", "candidate": "new_lot"}
        configs = [_config(job, f"{slot}.toml", _files(job, slot), lot)[0] for slot, lot in lots.items()]
        options, margin = _bead_options(job, detectors), _number(job.entries, "margin", "Margin", float)
        options |= {"margin": None if margin is None else margin / 100, "out": RESULT}
        return [Call("compare", configs, options)], RESULT
    if job.kind_name == "samples":
        _files(job, "samples")
        fits, calibration = _calibration(job, detectors, RESULT)
        return [*fits, *_events(job, str(calibration))], str(calibration)
    if job.kind_name == "panel":
        fits, calibration = _calibration(job, (), CALIBRATION)
        return [*fits, _panel(job, detectors, calibration), *_events(job, RESULT)], RESULT
    return [], _files(job, "saved")[0]

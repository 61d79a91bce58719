"""What a worker does for a job. It runs in the job's folder, and leaves what it finds in the job's notes."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import cytobayes
from cytobayes.analysis.panel.tubes import panel_detectors
from cytobayes.api import examples
from cytobayes.app import answers
from cytobayes.app.calls import CALIBRATION, EVENTS, PASTED, TRANSFERRED, calls_of
from cytobayes.app.findings import STARTED, finding_name, findings, offered_detectors, search_options
from cytobayes.app.jobs import REPORT, Job, write_json
from cytobayes.app.kinds import Slot
from cytobayes.beads.detectors import one_for_each_detector
from cytobayes.errors import InputError
from cytobayes.io.fcs import FcsFile, read_fcs
from cytobayes.io.source import is_result
from cytobayes.io.tables import is_table
from cytobayes.messages import Message, reworded
from cytobayes.messages.lists import some
from cytobayes.model.runs import FEWEST_POPULATIONS
from cytobayes.progress import step

_MOST_PICTURED = 8  # samples


def _for_page(job: Job, text: str) -> str:
    text = reworded(text, "page").replace("under [outside]", "in a config for the command line")
    return text.replace(f"{job.folder}{Path('/')}", "").replace(PASTED, "“Bead maker's values”")


def refusal(job: Job, error: InputError) -> dict[str, Any]:
    parts = {"source": error.source, "cause": error.cause.rstrip("."), "remedy": error.remedy}
    warnings = [_for_page(job, notice.message) for notice in error.warnings]
    return {key: _for_page(job, text) for key, text in parts.items()} | {"warnings": warnings}


def _facts(file: FcsFile) -> dict[str, Any]:
    detectors = panel_detectors(file, None)
    return {
        "facts": [" ".join(filter(None, [file.instrument, file.serial])), file.acquired.replace("T", " ")],
        "events": file.events,
        "settings": [[one.name, f"{one.setting:g}"] for one in detectors if one.setting],
        "detectors": [one.name for one in detectors],
        "warnings": [notice.message for notice in file.warnings],
    }


def _peaks(job: Job, name: str, options: dict[str, Any]) -> dict[str, Any]:
    picture = job.note(f"{finding_name(name, options)}.png")
    found = cytobayes.inspect(name, plot=picture, force=True, **options)
    counts = {one["name"]: one["peaks"] or 0 for one in found["channels"]}
    shown = [channel for channel, count in one_for_each_detector(counts).items() if count >= FEWEST_POPULATIONS]
    return {
        "picture": picture.name,
        "peaks": max(counts.values()) if shown else 0,
        "detectors": shown,
        "warnings": [warning["message"] for warning in found["warnings"]],
    }


def _finding(job: Job, slot: Slot, name: str, options: dict[str, Any]) -> dict[str, Any]:
    if is_result(Path(name)):
        return {"facts": ["A saved result"]}
    if is_table(name):
        return {"facts": ["A table of events"]}
    try:
        found = _facts(read_fcs(name, options.get("data_set")))
        found |= _peaks(job, name, options) if slot.of_beads else {}
    except InputError as error:
        return {"refusal": refusal(job, error)}
    return found | {"warnings": [_for_page(job, text) for text in found["warnings"]]}


def look(job: Job) -> None:
    """At each file that has not been looked at, until there is none. More may be dropped meanwhile."""
    while name := next((name for name, found in findings(job).items() if not found), None):
        options, slot = search_options(job), job.slot(name.partition("/")[0])
        assert slot is not None
        write_json(note := job.note(f"{finding_name(name, options)}.json"), STARTED)
        write_json(note, _finding(job, slot, name, options))


def _write_examples(job: Job) -> None:
    folder = job.folder / "simulated"
    examples.example_beads(folder / "beads")
    examples.example_lot(folder / "new-lot")
    examples.example_panel(folder)
    patterns = {"candidate": ["new-lot/*.fcs"], "samples": ["stained.fcs"], "controls": ["controls/*", "unstained.fcs"]}
    for slot in (slot for slot in job.kind.slots if not slot.folded):
        for pattern in patterns.get(slot.name, ["beads/*.fcs"]):
            for path in folder.glob(pattern):
                job.copy_in(slot.name, path)
    job.enter({"comment": str(Message("simulated_files"))})


def _downloads(job: Job, result: str, events: Any) -> list[tuple[str, str]]:
    files = [("Result file", result), ("The new lot's values", TRANSFERRED), ("The beads' result file", CALIBRATION)]
    files += [(path.name, f"{EVENTS}/{path.name}") for path in (events.outputs.values() if events else ())]
    return [(title, name) for title, name in files if Path(name).is_file()]


def _afterwards(job: Job, stored: Any, samples: Iterable[str]) -> None:
    """The report and the pictures, which the answer need not wait for. Each is tried by itself."""
    plot, kind = partial(cytobayes.plot, stored, force=True), stored.record.kind
    work: list[Callable[[], object]] = [
        partial(plot, name, out=job.note(f"{name}.png")) for name in answers.PICTURES.get(kind, ())
    ]
    work.append(partial(cytobayes.report, stored, REPORT, force=True))
    if kind == "panel":
        pictured = enumerate(list(samples)[:_MOST_PICTURED])
        work += [
            partial(cytobayes.events, stored, x, plot=job.note(f"sample-{i}.png"), force=True) for i, x in pictured
        ]
    if kind == "instrument" and job.kind_name != "samples":
        work += [partial(plot, "spread", channel=x, out=job.note(f"detector-{i}.png")) for i, x in enumerate(stored)]
    for one in work:
        with suppress(InputError):
            one()


def run(job: Job) -> None:
    job.clear_outputs()
    calls, result = calls_of(job, offered_detectors(job))
    made = {call.function: call() for call in calls}
    events = made.pop("events", None)
    if events and not events.outputs and job.kind_name == "samples":
        raise next(iter(events.refused.values()))
    stored = list(made.values())[-1] if made else cytobayes.load(result)
    if job.kind_name == "lots" and job.entries.get("values", "").strip():
        with suppress(InputError):  # nothing could be carried over, and the answer says why
            stored.save_transferred(TRANSFERRED)
    with step("Setting out the answer"):
        answer = answers.answer(stored, events, only_events=job.kind_name == "samples")
    answer = answers.worded(answer, partial(_for_page, job))
    slots = job.kind.slots[: 2 if job.kind_name == "lots" else 1]
    files = " against ".join(some([Path(x).name for x in job.files(slot.name, used_only=True)], 2) for slot in slots)
    answer |= {"files": files, "result": result, "result_kind": stored.record.kind}
    answer |= {"downloads": _downloads(job, result, events), "commands": [call.command for call in calls]}
    write_json(job.note("answer.json"), answer)
    # A report names its result's file and checksum only if it is made from that file.
    _afterwards(job, cytobayes.load(result) if made else stored, events.outputs if events else ())


def example(job: Job) -> None:
    with step("Simulating the files"):
        _write_examples(job)
    run(job)


def finish(job: Job) -> None:
    """After the page was stopped between the answer and the report."""
    _afterwards(job, cytobayes.load(job.answer["result"]), job.files("samples", used_only=True))


TASKS: Mapping[str, Callable[[Job], None]] = {"look": look, "run": run, "example": example, "finish": finish}

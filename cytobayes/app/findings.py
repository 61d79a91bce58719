"""What was found in each dropped file, as the worker notes it and the page reads it."""

import hashlib
import json
from contextlib import suppress
from typing import Any

from cytobayes.app.calls import peak_options
from cytobayes.app.jobs import Job, read_json
from cytobayes.errors import InputError

STARTED = {"started": True}  # stays in place of a finding if the file brings its worker down


def search_options(job: Job) -> dict[str, Any]:
    """An entry that is no number is refused when the job is run."""
    with suppress(InputError):
        return peak_options(job.entries)
    return {}


def finding_name(file: str, options: dict[str, Any]) -> str:
    """Of its note and its picture. It changes with the options, so that what is shown is never out of date."""
    return "found-" + hashlib.sha256(json.dumps([file, options]).encode()).hexdigest()[:16]


def findings(job: Job) -> dict[str, dict[str, Any]]:
    """By file; empty for one that has not been looked at yet."""
    files = (file for slot in job.kind.slots for file in job.files(slot.name))
    options = search_options(job)
    return {file: read_json(job.note(f"{finding_name(file, options)}.json")) for file in files}


def forget_unfinished(job: Job) -> None:
    """So that a file is looked at again if the page was stopped in the middle of it."""
    for note in job.note("").glob("found-*.json"):
        if read_json(note) == STARTED:
            note.unlink(missing_ok=True)


def offered_detectors(job: Job) -> list[str]:
    """Those of the controls, or those in which beads show peaks."""
    slots = ["controls"] if job.kind_name == "panel" else [slot.name for slot in job.kind.slots if slot.of_beads]
    found, used = findings(job), [file for slot in slots for file in job.files(slot, used_only=True)]
    return list(dict.fromkeys(name for file in used for name in found[file].get("detectors", ())))

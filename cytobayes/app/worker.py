"""A worker process. It reads one task a line, and answers with a line for each step and one when the task has ended."""

import json
import os
import sys
from contextlib import chdir, suppress
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import psutil

import cytobayes
from cytobayes.api.executors import become_worker
from cytobayes.app.jobs import Job, write_json
from cytobayes.app.tasks import TASKS, refusal
from cytobayes.errors import InputError
from cytobayes.locations import bundled
from cytobayes.progress import watch_progress


def _get_ready(role: str) -> None:
    """While the user is still choosing files. Looking at files gives way to a job that is running."""
    if role == "look":
        import_module("cytobayes.reporting.plots.gates_and_peaks")
        with suppress(psutil.Error):
            psutil.Process().nice(getattr(psutil, "IDLE_PRIORITY_CLASS", 19))
        return
    import_module("cytobayes.api.instrument")
    with suppress(InputError):  # a small fit loads the model and the sampler
        table = cytobayes.simulate(bundled("configs") / "paper-synthetic.toml", events=200)
        cytobayes.fit(table, engine="stanli")


def main() -> None:
    become_worker(int(sys.argv[1]))
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # a library may print
    _get_ready(sys.argv[2])
    for line in sys.stdin:
        task, folder = json.loads(line)
        job = Job(Path(folder))
        with chdir(job.folder), watch_progress(lambda progress: print(json.dumps(asdict(progress)), file=replies)):
            try:
                TASKS[task](job)
            except InputError as error:
                write_json(job.note("refusal.json"), refusal(job, error))
        print("null", file=replies)


if __name__ == "__main__":
    main()

"""A worker process. It reads one task a line, and answers with a line for each step and one when the task has ended."""

import gc
import json
import os
import sys
from contextlib import chdir
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from cytobayes.api.executors import end_with_parent
from cytobayes.app.jobs import Job, write_json
from cytobayes.app.tasks import TASKS, refusal
from cytobayes.errors import InputError
from cytobayes.progress import watch_progress


def main() -> None:
    end_with_parent(int(sys.argv[1]))
    gc.set_threshold(100_000)  # as the command does
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # a library may print
    for name in ("fit", "inspect", "instrument", "report"):  # while the user is still choosing files
        import_module(f"cytobayes.api.{name}")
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

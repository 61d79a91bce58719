"""Starting the page."""

import os
import socket
import threading
import webbrowser
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import uvicorn

from cytobayes.app.findings import forget_unfinished
from cytobayes.app.guard import Guard
from cytobayes.app.jobs import Job, Jobs
from cytobayes.app.routes import Site
from cytobayes.app.workers import Workers
from cytobayes.errors import InputError
from cytobayes.io.output import check_output, make_folder
from cytobayes.io.source import PathName, is_result, opened
from cytobayes.messages import Message

_LOOPBACK = "127.0.0.1"


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError) as error:
        detail = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error)
        raise InputError.of("port_taken", f"port {port}", detail=detail) from None


def _jobs_for(paths: Sequence[PathName], jobs: Jobs) -> list[Job]:
    """One that checks an instrument with all the bead files, and one for each saved result."""
    if not paths:
        return []
    from cytobayes.api.sources import files_in  # it takes a second to import

    files, made = files_in(list(map(Path, paths)), []), []
    for path in files:
        with opened(path):
            pass
    beads = [path for path in files if not is_result(path)]
    for kind, own in [("instrument", beads), *(("result", [path]) for path in files if path not in beads)]:
        made += [jobs.new(kind)] if own else []
        for path in own:
            made[-1].copy_in(made[-1].kind.slots[0].name, path)
    return made


def serve(
    paths: Sequence[PathName], port: int, browser: bool, folder: PathName | None, say: Callable[[str], Any]
) -> None:
    """Until Ctrl-C. The first line that `say` gets is the address."""
    jobs = Jobs(Path(folder or Path.home() / "cytobayes-results").expanduser().resolve())
    make_folder(jobs.folder)
    check_output(jobs.folder / ".trial")
    for job in (job for job in jobs if not job.finished):
        forget_unfinished(job)
    with _listening(port) as listener:
        workers = Workers(on_answer=lambda job: jobs.remember_lot(job.entries))
        try:
            opening = _jobs_for(paths, jobs)
            for job in (job for job in opening if job.kind_name == "result"):
                workers.submit(job, "run")
            guard = Guard(Site(jobs, workers).application(), listener.getsockname()[1])
            address = f"http://{_LOOPBACK}:{guard.port}/" + (f"jobs/{opening[0].name}" if opening else "")
            say(f"{address}?token={guard.token}")
            say(str(Message("page_is_open", folder=jobs.folder)))
            if browser:  # a browser in a terminal would not return
                threading.Thread(
                    target=webbrowser.open, args=(f"{address}?token={guard.launch_token}",), daemon=True
                ).start()
            quiet: dict[str, Any] = {
                "log_level": "error",
                "access_log": False,
                "server_header": False,
                "proxy_headers": False,
            }
            config = uvicorn.Config(
                guard, interface="asgi3", lifespan="off", ws="none", timeout_graceful_shutdown=2, **quiet
            )
            uvicorn.Server(config).run([listener])
        finally:
            workers.close()

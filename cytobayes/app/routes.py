"""The addresses of the page. Each reads or changes a job's folder, or hands the job to a worker."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from cytobayes.app.calls import LAB_FIELDS, fits_beads, unstained_file
from cytobayes.app.findings import findings, offered_detectors
from cytobayes.app.jobs import REPORT, Job, Jobs, read_json
from cytobayes.app.kinds import KINDS, OFFERED
from cytobayes.app.workers import Workers
from cytobayes.errors import InputError
from cytobayes.io.size_limits import MAX_ENTRY_BYTES, MAX_UPLOAD_BYTES, check_limit
from cytobayes.locations import PACKAGE
from cytobayes.messages import Message
from cytobayes.version import __version__

_TEMPLATES = [PACKAGE / "app/templates", PACKAGE / "reporting/templates"]
_CALIBRATIONS = {"samples": ("instrument", "fit", "panel"), "panel": ("instrument", "fit")}  # that each job can use
# Windows may have another type on record for a script, and a browser would then not run it.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_CHOICES = 30  # earlier results to offer


def _length(request: Request) -> int:
    """The server reads no more than a request says it has, so this can be judged before any of it is read."""
    if not (stated := request.headers.get("content-length", "")).isdigit() or "transfer-encoding" in request.headers:
        raise HTTPException(411)
    return int(stated)


async def _entries(request: Request) -> dict[str, Any]:
    check_limit("The text", "bytes", _length(request), MAX_ENTRY_BYTES, Message("limit_remedy-entry"))
    try:
        entries = json.loads(await request.body() or "{}")
    except (ValueError, RecursionError):
        raise HTTPException(400) from None
    ticks = ("use:", "detector:")
    if not isinstance(entries, dict) or any(
        type(x) is not (bool if k.startswith(ticks) else str) for k, x in entries.items()
    ):
        raise HTTPException(400)
    return {key: x if isinstance(x, bool) else x.encode(errors="replace").decode() for key, x in entries.items()}


async def _refused(request: Request, error: Any) -> Response:
    return PlainTextResponse(error.worded("page"), 413 if error.code in ("over_limit", "no_room") else 400)


def _go_to(job: Job | None) -> Response:
    return JSONResponse({"address": f"/jobs/{job.name}" if job else "/"})


class Site:
    def __init__(self, jobs: Jobs, workers: Workers) -> None:
        self.jobs, self.workers = jobs, workers
        self.finishing: set[str] = set()  # the jobs whose missing report has been asked for again
        self.templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(_TEMPLATES), autoescape=True, trim_blocks=True, lstrip_blocks=True
        )

    def _page(self, template: str, **facts: Any) -> Response:
        page = self.templates.get_template(template).render(folder=self.jobs.folder, version=__version__, **facts)
        return HTMLResponse(page.encode(errors="replace"), 404 if template == "missing.html" else 200)

    def _job(self, request: Request) -> Job:
        if (job := self.jobs.get(request.path_params["job"])) is None:
            raise HTTPException(404)
        return job

    def _draft(self, request: Request) -> Job:
        """A job that may still be changed."""
        if (job := self._job(request)).finished or self.workers.work_on(job):
            raise HTTPException(409, str(Message("job_is_fixed")))
        return job

    def _phase(self, job: Job) -> str:
        return "answer" if job.finished else "running" if self.workers.work_on(job) else "form"

    def _look(self, job: Job) -> None:
        if self._phase(job) == "form" and not all(findings(job).values()):
            self.workers.submit(job, "look")

    def _notes(self, job: Job) -> list[str]:
        return sorted(path.name for path in job.note("").glob("[!.]*"))

    def _state(self, job: Job) -> dict[str, Any]:
        """The page is fetched again when its `stamp` changes."""
        work, looking = self.workers.work_on(job), self.workers.work_on(job, looking=True)
        files = [job.files(slot.name) for slot in job.kind.slots]
        seen = [files, job.entries, findings(job), self._notes(job), (job.folder / REPORT).exists()]
        stamp = hash(json.dumps([seen, bool(work), bool(looking)]))
        return {
            "phase": self._phase(job),
            "stamp": str(stamp),
            "busy": bool(work or looking),
            "steps": work and work.steps,
        }

    async def start(self, request: Request) -> Response:
        kept = [
            (job, job.answer, self._phase(job)) for job in self.jobs if any(job.files(x.name) for x in job.kind.slots)
        ]
        return self._page(
            "start.html", kinds={name: KINDS[name] for name in OFFERED}, kept=kept, largest=MAX_UPLOAD_BYTES
        )

    async def job(self, request: Request) -> Response:
        self._look(job := self._job(request))
        state = self._state(job)
        if state["phase"] == "running":
            return self._page("running.html", job=job, state=state)
        if state["phase"] == "answer":
            has_report = (job.folder / REPORT).exists()
            if not (has_report or state["busy"] or job.name in self.finishing):
                self.finishing.add(job.name)
                self.workers.submit(job, "finish")
            facts = {"answer": job.answer, "notes": self._notes(job), "has_report": has_report}
            return self._page("answer.html", job=job, state=self._state(job), **facts)
        suited = _CALIBRATIONS.get(job.kind_name, ())
        earlier = [
            (x, x.answer)
            for x in self.jobs
            if suited and x.kind_name != "samples" and x.answer.get("result_kind") in suited
        ]
        facts = {"entries": job.entries, "found": findings(job), "refusal": read_json(job.note("refusal.json"))}
        facts |= {"detectors": offered_detectors(job), "unstained": unstained_file(job), "earlier": earlier[:_CHOICES]}
        facts |= {"fits_beads": fits_beads(job)}
        facts |= {"lots": self.jobs.lots, "lab_fields": LAB_FIELDS, "largest": MAX_UPLOAD_BYTES}
        return self._page("form.html", job=job, state=state, **facts)

    async def state(self, request: Request) -> Response:
        self._look(job := self._job(request))
        return JSONResponse(self._state(job))

    async def new(self, request: Request) -> Response:
        entries = await _entries(request)
        if (kind := entries.get("kind", "")) not in KINDS or (entries.get("example") and kind not in OFFERED):
            raise HTTPException(400)
        job = self.jobs.new(kind)
        if entries.get("example"):
            self.workers.submit(job, "example")
        return _go_to(job)

    async def enter(self, request: Request) -> Response:
        entries, job = await _entries(request), self._draft(request)
        before = job.entries
        if "lot" in entries:  # another lot's values must not stay on under this one's name
            previous, known = (self.jobs.lots.get(x.get("lot", "").strip().upper(), {}) for x in (before, entries))
            if before.get("values", "") in ("", previous.get("values")) and (known or previous):
                entries = (known or {"values": "", "unit": ""}) | entries
        check_limit(
            "The text", "bytes", len(json.dumps(before | entries)), 4 * MAX_ENTRY_BYTES, Message("limit_remedy-entry")
        )
        job.enter(entries)
        return JSONResponse(entries)

    async def upload(self, request: Request) -> Response:
        job, name = self._draft(request), request.query_params.get("name", "")
        if (slot := job.slot(request.path_params["slot"])) is None:
            raise HTTPException(404)
        received = job.room_for(slot.name, name, _length(request))
        try:
            with received.open("xb") as file:
                async for piece in request.stream():
                    file.write(piece)
            self._draft(request).keep(received, name)
        except ClientDisconnect:
            return Response(status_code=400)
        except OSError as error:
            raise InputError.of("unwritable-file", name, detail=error.strerror or str(error)) from None
        finally:
            received.unlink(missing_ok=True)
        self._look(job)
        return _go_to(job)

    async def borrow(self, request: Request) -> Response:
        """Take a copy of an earlier job's result as the calibration."""
        earlier, job = self.jobs.get((await _entries(request)).get("earlier", "")), self._draft(request)
        if earlier is None or not earlier.finished or not job.slot("calibration"):
            raise HTTPException(404)
        job.enter(
            {f"use:{name}": False for name in job.files("calibration")} | {f"use:calibration/{earlier.name}.nc": True}
        )
        await run_in_threadpool(
            job.copy_in, "calibration", earlier.folder / earlier.answer["result"], f"{earlier.name}.nc"
        )
        return _go_to(job)

    async def run(self, request: Request) -> Response:
        if self._phase(job := self._job(request)) == "form":
            self.workers.submit(job, "run")
        return _go_to(job)

    def cancel(self, request: Request) -> Response:
        if not (job := self._job(request)).finished:
            self.workers.cancel(job)
        return _go_to(job)

    def again(self, request: Request) -> Response:
        return _go_to(self.jobs.copy_of(self._job(request)))

    def discard(self, request: Request) -> Response:
        self.workers.cancel(job := self._draft(request), looking=True)
        shutil.rmtree(job.folder, ignore_errors=True)
        return _go_to(None)

    def _served(self, job: Job, path: Path, allowed: bool, **options: Any) -> Response:
        if not (allowed and path.is_file() and path.resolve().is_relative_to(job.folder.resolve())):
            raise HTTPException(404)
        return FileResponse(path, **options)

    async def picture(self, request: Request) -> Response:
        job, name = self._job(request), request.path_params["name"]
        return self._served(job, job.note(name), name.endswith(".png") and name in self._notes(job))

    async def download(self, request: Request) -> Response:
        job, name = self._job(request), request.path_params["name"]
        offered = name in (REPORT, *(file for _, file in job.answer.get("downloads", ())))
        return self._served(
            job, job.folder / name, offered, filename=Path(name).name, media_type="application/octet-stream"
        )

    async def static(self, request: Request) -> Response:
        for path in (path for path in (PACKAGE / "app/static").iterdir() if path.name == request.path_params["name"]):
            return FileResponse(path, media_type=_TYPES[path.suffix])
        raise HTTPException(404)

    async def style(self, request: Request) -> Response:
        return Response(self.templates.get_template("blocks.css").render(), media_type="text/css")

    async def missing(self, request: Request, error: Any) -> Response:
        return self._page("missing.html")

    def application(self) -> Starlette:
        actions: dict[str, Callable[..., Any]] = {"entries": self.enter, "borrow": self.borrow, "run": self.run}
        actions |= {"cancel": self.cancel, "again": self.again, "discard": self.discard}
        routes = [
            Route("/", self.start),
            Route("/blocks.css", self.style),
            Route("/static/{name}", self.static),
            Route("/jobs", self.new, methods=["POST"]),
            Route("/jobs/{job}", self.job),
            Route("/jobs/{job}/state", self.state),
            Route("/jobs/{job}/files/{slot}", self.upload, methods=["PUT"]),
            Route("/jobs/{job}/pictures/{name}", self.picture),
            Route("/jobs/{job}/download/{name:path}", self.download),
            *(Route(f"/jobs/{{job}}/{name}", action, methods=["POST"]) for name, action in actions.items()),
        ]
        return Starlette(routes=routes, exception_handlers={InputError: _refused, 404: self.missing})

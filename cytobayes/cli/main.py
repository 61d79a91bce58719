"""The `cytobayes` command."""

import errno
import gc
import io
import logging
import os
import signal
import sys
from importlib import import_module
from typing import Any

import click

from cytobayes.cli.common import INTERRUPTED, REFUSED, WANTS_JSON, show_refusal
from cytobayes.errors import InputError
from cytobayes.garbage import collect_seldom
from cytobayes.interrupts import heeding_interrupts
from cytobayes.version import __version__

# Each command and its module, in the order of a first use.
_COMMANDS = {
    "app": "app",
    "demo": "setup",
    "doctor": "setup",
    "inspect": "calibration",
    "fit": "calibration",
    "summary": "calibration",
    "events": "events",
    "panel": "panel",
    "compare": "compare",
    "report": "reports",
    "verify": "reports",
    "identify": "design",
    "simulate": "design",
    "batch": "batch",
}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = _COMMANDS.get(cmd_name)
        return getattr(import_module(f"cytobayes.cli.{module}"), cmd_name) if module else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with heeding_interrupts():
                return super().invoke(ctx)
        except InputError as error:
            show_refusal(error, ctx.meta.get(WANTS_JSON, False))
            sys.exit(REFUSED)
        except OSError as error:  # under a library's cache or temporary files, since outputs name their own faults
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            import tempfile

            place = error.filename or f"the temporary folder ({tempfile.gettempdir()}), a cache or the standard output"
            click.echo(f"Error: {place}: the disk is full. Free some space there, and run the command again.", err=True)
            sys.exit(REFUSED)
        except KeyboardInterrupt:
            click.echo("Stopped. No file was left half written.", err=True)
            sys.exit(INTERRUPTED)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="cytobayes")
def commands() -> None:
    """Bayesian uncertainty for flow cytometry, from calibration beads.

    Start with `cytobayes app`, `cytobayes demo`, or `cytobayes fit BEADS.fcs --out BEADS.nc`.
    """


def main() -> None:
    # The matrices here are small, and threads in the linear algebra only take cores from the chains.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack a character of a file's name
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a kill cleans up as Ctrl-C does
    log = logging.getLogger("cytobayes")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    collect_seldom()
    try:
        commands(prog_name="cytobayes")
    finally:
        gc.freeze()  # spares a last collection

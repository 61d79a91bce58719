"""The commands `demo` and `doctor`."""

import sys

import click

import cytobayes
from cytobayes.cli import common


@click.command()
@click.option("--out", default="cytobayes-demo", show_default=True, metavar="DIR", help="Where the files go.")
@common.force_option
def demo(out: str, force: bool) -> None:
    """Simulate bead files, and run everything on them."""
    if not cytobayes.demo(out, force=force, say=click.echo).passed:
        sys.exit(common.FAILED)


@click.command()
@common.json_option
def doctor(as_json: bool) -> None:
    """Check which engines work on this machine."""
    health = cytobayes.doctor()
    lines = [f"cytobayes {health['cytobayes']} on Python {health['python']}"]
    lines += [f"Cache: {health['cache'] or 'no folder is writable, so every run compiles; set CYTOBAYES_CACHE'}", ""]
    lines += [f"{e['name']:8} {'works' if e['works'] else 'unavailable':12} {e['detail']}" for e in health["engines"]]
    auto = f"`--engine auto` uses {health['auto']}." if health["auto"] else "No engine works: install cytobayes again."
    common.show(health, "\n".join([*lines, "", auto]), as_json)
    if not health["auto"]:
        sys.exit(common.REFUSED)

"""The commands `report` and `verify`."""

import click

import cytobayes
from cytobayes.cli import common


@click.command()
@click.argument("result", metavar="RESULT.nc")
@click.option("--out", required=True, metavar="REPORT.html|.pdf", help="The file to write.")
@click.option("--channel", metavar="NAME", help="The full report of one detector.  [default: all, in brief]")
@common.force_option
def report(result: str, out: str, channel: str | None, force: bool) -> None:
    """Write a report of a saved fit, comparison or panel."""
    from cytobayes.api.load import opened

    stored = opened(result, channel)
    cytobayes.report(stored, out, force=force)
    click.echo(f"Wrote {out}")
    common.warn(map(vars, stored.failure))


@click.command()
@click.argument("result", metavar="RESULT.nc")
@click.option("--inputs", metavar="DIR", help="A folder to search for inputs that have moved.")
@click.option("--report", metavar="REPORT.html|.pdf", help="A filed report, which must state this result's figures.")
@common.json_option
def verify(result: str, inputs: str | None, report: str | None, as_json: bool) -> None:
    """Check a result against its checksum, its inputs and a refit.

    Exits 3 and names what differs. This detects accidents. It is no signature: whoever can edit the file can also
    renew its checksum.
    """
    common.show_answer(cytobayes.verify(result, inputs=inputs, report=report), as_json)

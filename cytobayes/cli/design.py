"""The commands `identify` and `simulate`."""

from typing import Any

import click

import cytobayes
from cytobayes.cli import common


@click.command()
@click.argument("subject", metavar="CONFIG|RESULT.nc")
@click.option("--channel", metavar="NAME", help="One detector, in full.  [default: all, in brief]")
@common.data_set_option
@common.json_option
def identify(subject: str, channel: str | None, data_set: int | None, as_json: bool) -> None:
    """Say what a planned or finished experiment determines."""
    common.show_answer(cytobayes.identify(subject, data_set=data_set, channel=channel), as_json)


@click.command()
@click.argument("config")
@click.option("--out", required=True, metavar="EVENTS.csv|DIR", help="An event table, or a folder for FCS files.")
@click.option("--events", type=int, metavar="N", help="Events in each peak.")
@common.seed_option
@common.force_option
def simulate(config: str, out: str, **options: Any) -> None:
    """Draw bead runs from the parameters in a config."""
    cytobayes.simulate(config, out, **options)
    click.echo(f"Wrote {out}.", err=True)

"""The command `batch`."""

from typing import Any

import click

import cytobayes
from cytobayes.cli import common


@click.command()
@click.argument("config")
@click.option("--out", required=True, metavar="DIR", help="The folder for the results, the table and the charts.")
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Local processes.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler.")
@common.data_set_option
@common.json_option
def batch(config: str, out: str, as_json: bool, **options: Any) -> None:
    """Fit many bead runs, and chart the instrument over time.

    CONFIG names the files and the channels, and says how the runs are grouped. A second run with the same --out fits
    only what is new or has changed.
    """
    common.show_answer(cytobayes.batch(config, out, command=common.command_line(), **options), as_json)

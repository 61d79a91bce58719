"""The command `events`."""

from typing import Any

import click

import cytobayes
from cytobayes.cli import common


@click.command()
@click.argument("result", metavar="RESULT.nc")
@click.argument("sample")
@click.option("--out", required=True, metavar="OUT.csv|.nc|.fcs", help="A table, or a copy with added channels.")
@click.option("--gain", type=float, metavar="G", help="Linear gain, as in the fit's runs.  [default: from the setting]")
@click.option(
    "--prior",
    type=click.Choice(["flat", "empirical"]),
    default="flat",
    show_default=True,
    help="Take each event alone, or shrink it by the sample's own distribution.",
)
@click.option("--channel", metavar="NAME", help="The sample's channel.  [default: the calibration's]")
@common.data_set_option
@common.force_option
@common.json_option
def events(result: str, sample: str, as_json: bool, **options: Any) -> None:
    """Give each event of a sample its brightness, with an interval.

    SAMPLE is an FCS file or an event table, from the detector that RESULT.nc calibrates.
    """
    common.show_answer(cytobayes.events(result, sample, **options), as_json)

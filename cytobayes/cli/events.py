"""The command `events`."""

import sys
from typing import Any

import click

import cytobayes
from cytobayes.cli import common


@click.command()
@click.argument("result", metavar="RESULT.nc|PANEL.nc")
@click.argument("samples", metavar="SAMPLE...", nargs=-1, required=True)
@click.option(
    "--out",
    required=True,
    metavar="OUT.csv|.nc|.fcs|DIR",
    help="A table, a copy with added channels, or a folder for one of each sample.",
)
@click.option("--format", type=click.Choice(["csv", "nc", "fcs"]), help="Of the files in a folder.  [default: csv]")
@click.option("--gain", type=float, metavar="G", help="Linear gain, as in the fit's runs.  [default: from the setting]")
@click.option(
    "--prior",
    type=click.Choice(["flat", "empirical"]),
    default="flat",
    show_default=True,
    help="Take each event alone, or shrink it by the sample's own distribution.",
)
@click.option(
    "--channel",
    metavar="NAME",
    help="One channel of an instrument's result, or else the sample's channel.  [default: all that are calibrated]",
)
@click.option(
    "--plot", metavar="FILE.png", help="With a panel: draw two dyes, and the curve above which one is positive."
)
@click.option("--pair", metavar="X,Y", callback=common.listed, help="The dyes to draw.  [default: the costliest pair]")
@common.data_set_option
@common.force_option
@common.json_option
def events(result: str, samples: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Give each event of a sample its brightness, or with a panel its amount of each dye, with an interval.

    SAMPLE is an FCS file or an event table, from the detectors of the result. If one of several is refused, the
    others are still written, and the exit status is 2.
    """
    answer = cytobayes.events(result, list(samples), **options)
    if getattr(answer, "refused", None):
        common.show(answer.summary(), answer.text(warnings=False), as_json)
        sys.exit(common.REFUSED)
    common.show_answer(answer, as_json)

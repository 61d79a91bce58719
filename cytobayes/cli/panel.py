"""The command `panel`."""

from typing import Any

import click

import cytobayes
from cytobayes.cli import common


@click.command()
@click.argument("controls", nargs=-1, required=True, metavar="[NAME=]CONTROL...")
@click.option("--unstained", metavar="FILE", help="Your particles with no dye.  [default: the controls' negatives]")
@click.option("--beads", metavar="RESULT.nc", help="A calibration of the same detectors, from `fit`.")
@click.option("--out", metavar="PANEL.nc", help="Save the panel.")
@click.option(
    "--channels",
    metavar="A,B,...",
    callback=common.listed,
    help="Leave out all other detectors.  [default: every fluorescence detector]",
)
@common.data_set_option
@common.force_option
@common.json_option
def panel(controls: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Measure spillover and spreading from single-stain controls, for `events` to unmix samples.

    A CONTROL is an FCS file of cells or capture beads with one dye, or a folder of such files. The dye has the file's
    name, unless NAME= gives it one.
    """
    common.show_answer(cytobayes.panel(controls, command=common.command_line(), **options), as_json)

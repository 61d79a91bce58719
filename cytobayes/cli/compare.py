"""The command `compare`."""

from typing import Any

import click

import cytobayes
from cytobayes.cli import common


@click.command()
@click.argument("reference")
@click.argument("candidate")
@click.option("--margin", type=float, metavar="M", help="How far a peak's brightness may differ.  [default: 0.10]")
@click.option("--drift", type=float, metavar="SD", help="Of one run's log gain, short of replicates.  [default: 0.01]")
@click.option("--spread-margin", type=float, metavar="M", help="The margin of the variances.  [default: 0.25]")
@click.option("--blank-margin", type=float, metavar="SIGNAL", help="Of the blank.  [default: half the blank's SD]")
@common.channel_option
@common.channels_option
@common.data_set_option
@common.peaks_option
@common.blank_option
@common.no_blank_option
@click.option(
    "--assigned",
    metavar="TABLE|V1,V2,...",
    callback=common.values_or_table,
    help="The reference's values, to transfer.",
)
@click.option("--unit", metavar="MEFL", help="The unit of the assigned values.")
@click.option("--out", metavar="RESULT.nc", help="Save the comparison.")
@click.option("--plot", metavar="FILE.png", help="Draw the ratios against the margin.")
@click.option("--transferred", metavar="FILE.csv", help="Write the candidate's values, as a table for --assigned.")
@common.engine_option
@common.seed_option
@common.force_option
@common.json_option
def compare(reference: str, candidate: str, blank: bool, no_blank: bool, as_json: bool, **options: Any) -> None:
    """Decide whether a new bead lot can replace the old one, in every detector or in one channel.

    REFERENCE and CANDIDATE are each an FCS file, a folder of them, an event table, a TOML config or a saved fit.
    """
    options["blank"] = common.stated_blank(blank, no_blank)
    common.show_answer(cytobayes.compare(reference, candidate, command=common.command_line(), **options), as_json)

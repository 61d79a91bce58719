"""The commands `inspect`, `fit` and `summary`."""

from typing import Any

import click

import cytobayes
from cytobayes.cli import common


@click.command()
@click.argument("file")
@common.channel_option
@common.plot_option
@common.force_option
@common.json_option
def inspect(file: str, as_json: bool, **options: Any) -> None:
    """List a file's channels, and those that show bead peaks."""
    from cytobayes.io.text import aligned, rounded

    contents = cytobayes.inspect(file, **options)
    rows = [("channel", "label", "setting", "median", "bead peaks")]
    for one in contents["channels"]:
        setting = "" if one["setting"] is None else f"{one['setting']:g}"
        rows.append((one["name"], one["label"] or "", setting, rounded(one["median"]), str(one["peaks"] or "")))
    facts = [f"{contents['events']:,} events", contents["instrument"], contents["serial"], contents["acquired"]]
    common.show(contents, "\n".join([f"{file}: {', '.join(filter(None, facts))}", "", *aligned(rows)]), as_json)


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("--out", metavar="RESULT.nc", help="Save the result.")
@common.channel_option
@click.option("--peaks", type=int, metavar="N", help="Populations, with the blank.  [default: as found]")
@click.option("--gains", metavar="G1,G2,...", callback=common.listed, help="Linear gains, one for each bead file.")
@click.option("--no-blank", is_flag=True, help="The dimmest peak is labelled too.")
@click.option("--background", multiple=True, metavar="FILE", help="A run without beads. May be repeated.")
@click.option("--led", multiple=True, metavar="FILE_OR_DIR", help="Levels of an LED pulser. May be repeated.")
@click.option("--assigned", metavar="V1,V2,...", callback=common.listed, help="The maker's values; leave gaps empty.")
@click.option("--unit", metavar="MEFL", help="The unit of the assigned values.")
@click.option("--model", type=click.Choice(["approximate", "full", "latent"]), help="[default: approximate]")
@common.engine_option
@click.option(
    "--baseline",
    type=click.Choice(["unknown", "kept", "restored"]),
    help="Whether the instrument keeps the background in the signal.  [default: unknown]",
)
@click.option("--labelling", type=click.Choice(["volume", "surface"]), help="Where the label is.  [default: volume]")
@click.option("--strict", is_flag=True, default=None, help="Take the model and any stated gains as exact.")
@click.option("--subsample", type=int, metavar="N", help="Use only N events, drawn at random.")
@click.option("--keep-draws", is_flag=True, default=None, help="Save each event's draws, under --model latent.")
@common.seed_option
@common.plot_option
@common.force_option
@common.json_option
def fit(inputs: tuple[str, ...], no_blank: bool, as_json: bool, **options: Any) -> None:
    """Calibrate a channel from bead runs.

    An INPUT is an FCS file, a folder of them, an event table or a TOML config.
    """
    given = {name: value for name, value in options.items() if value != ()}
    result = cytobayes.fit(inputs, blank=False if no_blank else None, command=common.command_line(), **given)
    common.show_answer(result, as_json)


@click.command()
@click.argument("result", metavar="RESULT.nc")
@common.json_option
def summary(result: str, as_json: bool) -> None:
    """Print a saved fit or comparison."""
    common.show_answer(cytobayes.load(result), as_json)

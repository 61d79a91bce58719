"""The commands `inspect`, `fit` and `summary`."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

import cytobayes
from cytobayes.cli import common


def _channel_lines(channels: Sequence[Mapping[str, Any]]) -> list[str]:
    from cytobayes.io.text import aligned, rounded

    rows = [("channel", "label", "setting", "median", "bead peaks", "")]
    for one in channels:
        setting = "" if one["setting"] is None else f"{one['setting']:g}"
        cells = one["name"], one["label"] or "", setting, rounded(one["median"]), str(one["peaks"] or "")
        rows.append((*cells, "compensated" if one["compensated"] else ""))
    return aligned(rows)


def _data_set_lines(data_sets: Sequence[Mapping[str, Any]], shown: int) -> list[str]:
    from cytobayes.io.text import aligned
    from cytobayes.messages.lists import some

    rows = [("data set", "sample", "events", "acquired", "channels", "")]
    for one in data_sets:
        number = f"{one['number']}{' (above)' if one['number'] == shown else ''}"
        cells = one["sample"] or "", f"{one['events']:,}" if one["events"] else "", one["acquired"] or ""
        rows.append(
            (number, *cells, one["reason"] or some(one["channels"]), "compensated" if one["compensated"] else "")
        )
    return ["", *aligned(rows)] if len(data_sets) > 1 else []


@click.command()
@click.argument("file")
@common.channel_option
@common.data_set_option
@common.peaks_option
@common.blank_option
@common.no_blank_option
@common.plot_option
@common.force_option
@common.json_option
def inspect(file: str, blank: bool, no_blank: bool, as_json: bool, **options: Any) -> None:
    """List a file's data sets and channels, and those that show bead peaks."""
    contents = cytobayes.inspect(file, blank=common.stated_blank(blank, no_blank), **options)
    facts = [f"{contents['events']:,} events", contents["instrument"], contents["serial"], contents["acquired"]]
    lines = [f"{file}: {', '.join(filter(None, facts))}", "", *_channel_lines(contents["channels"])]
    common.show(contents, "\n".join(lines + _data_set_lines(contents["data_sets"], contents["data_set"])), as_json)


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("--out", metavar="RESULT.nc", help="Save the result.")
@common.channel_option
@common.channels_option
@common.data_set_option
@common.peaks_option
@click.option("--gains", metavar="G1,G2,...", callback=common.listed, help="Linear gains, one for each bead file.")
@common.blank_option
@common.no_blank_option
@click.option("--background", multiple=True, metavar="FILE", help="A run without beads. May be repeated.")
@click.option("--led", multiple=True, metavar="FILE_OR_DIR", help="Levels of an LED pulser. May be repeated.")
@click.option(
    "--assigned",
    metavar="TABLE|V1,V2,...",
    callback=common.values_or_table,
    help="The maker's values: a table of channels, or one channel's list with any gaps empty.",
)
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
def fit(inputs: tuple[str, ...], blank: bool, no_blank: bool, as_json: bool, **options: Any) -> None:
    """Calibrate every detector, or one channel, from bead runs.

    An INPUT is an FCS file, a folder of them, an event table or a TOML config.
    """
    given = {name: value for name, value in options.items() if value != ()}
    result = cytobayes.fit(inputs, blank=common.stated_blank(blank, no_blank), command=common.command_line(), **given)
    common.show_answer(result, as_json)


@click.command()
@click.argument("result", metavar="RESULT.nc")
@common.channel_option
@common.json_option
def summary(result: str, channel: str | None, as_json: bool) -> None:
    """Print a saved result, or one channel of it."""
    from cytobayes.api.load import opened

    common.show_answer(opened(result, channel), as_json)

"""Options and printing that several commands share. Nothing under `cli` imports a numerical library until it runs."""

import json
import re
import shlex
import sys
import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

from cytobayes.errors import InputError, Notice

if TYPE_CHECKING:
    from cytobayes.io.text import Printable

REFUSED, FAILED, INTERRUPTED = 2, 3, 130

WANTS_JSON = "cytobayes.json"  # a key of the context's `meta`, so that a refusal is printed as JSON too


def _noted(context: click.Context, parameter: click.Parameter, as_json: bool) -> bool:
    context.meta[WANTS_JSON] = as_json
    return as_json


json_option = click.option(
    "--json", "as_json", is_flag=True, callback=_noted, help="Print one JSON object in place of the text."
)
data_set_option = click.option(
    "--data-set", type=int, metavar="N", help="Which data set of an FCS file to read, from 1.  [default: the first]"
)
peaks_option = click.option("--peaks", type=int, metavar="N", help="Populations, with the blank.  [default: as found]")
blank_option = click.option("--blank", is_flag=True, help="The dimmest peak is a blank.  [default: as found]")
no_blank_option = click.option("--no-blank", is_flag=True, help="The dimmest peak is labelled too.")
force_option = click.option("--force", is_flag=True, help="Replace an existing output.")
channels_option = click.option(
    "--channels",
    metavar="A,B,...",
    callback=lambda context, parameter, text: None if text is None else [name.strip() for name in text.split(",")],
    help="Several channels.  [default: every detector that shows peaks]",
)
channel_option = click.option("--channel", metavar="NAME", help="The fluorescence channel, by name or label.")
seed_option = click.option("--seed", type=int, metavar="N", help="Seed of the random draws.  [default: 1]")
engine_option = click.option(
    "--engine", type=click.Choice(["auto", "cmdstan", "stanli", "numba"]), help="The sampler.  [default: auto]"
)
plot_option = click.option("--plot", metavar="FILE.png", help="Draw the gate and the peaks, even if none are found.")


def command_line() -> str:
    return shlex.join(["cytobayes", *sys.argv[1:]])


def listed(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str] | None:
    """A comma-separated option; the config's rules then check each entry."""
    return None if text is None else [part.strip() for part in text.split(",")]


def values_or_table(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str] | str | None:
    """`--assigned`: a file's name, or else a list, whose entries the config's rules then check."""
    if text is not None and re.search(r"\.[A-Za-z]{3,4}$|^[^,]*[A-Za-z/\\]{2}[^,]*$", text):
        return text
    return listed(context, parameter, text)


def stated_blank(blank: bool, no_blank: bool) -> bool | None:
    """The two flags as one option, which is None if neither was given."""
    if blank and no_blank:
        raise InputError.of("blank_both_ways", "the options")
    return blank if blank or no_blank else None


def warn(warnings: Iterable[Mapping[str, str]]) -> None:
    for warning in warnings:
        text = textwrap.fill(f"Warning: {warning['message']}", 110, subsequent_indent="  ", break_on_hyphens=False)
        click.echo(text, err=True)


def show(summary: Mapping[str, Any], text: str, as_json: bool) -> None:
    """The answer on standard output, then its warnings on standard error."""
    click.echo(json.dumps(summary, indent=2, allow_nan=False) if as_json else text)
    warn(summary.get("warnings", ()))


def _as_json(notices: Iterable[Notice]) -> list[dict[str, str]]:
    return [{"code": notice.code, "message": notice.message} for notice in notices]


def show_refusal(error: InputError, as_json: bool) -> None:
    """The warnings that may explain it, then the refusal, both on standard error."""
    warnings = _as_json(error.warnings)
    if as_json:
        parts = {key: getattr(error, key) for key in ("code", "source", "cause", "remedy")}
        click.echo(json.dumps({"error": parts | {"message": str(error)}, "warnings": warnings}, indent=2))
    warn(warnings)
    click.echo(f"Error: {error}", err=True)


def show_answer(answer: "Printable", as_json: bool) -> None:
    """Print a command's answer, and exit 3 if it has not passed."""
    own = getattr(answer, "warnings", None)
    # The text of a large result is far quicker to make than its JSON.
    if isinstance(own, tuple) and not as_json and all(isinstance(notice, Notice) for notice in own):
        show({"warnings": _as_json(own)}, answer.text(warnings=False), False)
    else:
        show(answer.summary(), "" if as_json else answer.text(warnings=False), as_json)
    if not getattr(answer, "passed", True):
        sys.exit(FAILED)

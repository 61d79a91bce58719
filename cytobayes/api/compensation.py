"""The warnings that bead values are compensated."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from cytobayes.beads import GatedRun
from cytobayes.beads.channels import role
from cytobayes.errors import InputError, Notice
from cytobayes.io.fcs import Channel, FcsFile
from cytobayes.io.fcs.compensation import Compensation, named_as_compensated
from cytobayes.io.tables import EventTable
from cytobayes.messages import Message
from cytobayes.model.peaks import PeakSet


def in_runs(runs: Sequence[GatedRun], channel: str | None) -> list[Notice]:
    """One warning for all the runs in which the channel was compensated alike."""
    alike: dict[tuple[str, Message], dict[str, None]] = {}
    for run in runs if channel else ():
        for file in run.files:
            with suppress(InputError):  # a channel that is not there has a refusal of its own
                if sign := file.compensation(own := file.find(str(channel))):
                    alike.setdefault((own.name, sign.evidence(own.name)), {})[run.name] = None
    return [
        Notice.of("compensated-beads", channel=name, runs=list(names), evidence=evidence)
        for (name, evidence), names in alike.items()
    ]


def in_tables(tables: Sequence[EventTable]) -> list[Notice]:
    """A table has no keywords, so only the name of its column can tell."""
    if not (named := [table for table in tables if named_as_compensated(table.channel)]):
        return []
    names, evidence = [table.name for table in named], Message("compensation-name")
    return [Notice.of("compensated-beads", channel=named[0].channel, runs=names, evidence=evidence)]


def marked(peak_set: PeakSet) -> PeakSet:
    return replace(peak_set, runs=tuple(replace(run, compensated=True) for run in peak_set.runs))


def of_channel(file: FcsFile, channel: Channel) -> Compensation | None:
    """A matrix that names no channels could be of any, but scatter and time are never compensated."""
    return file.compensation(channel) if role(channel.name, channel.label) == "fluorescence" else None


def in_file(file: FcsFile) -> Iterator[Notice]:
    for sign in file.compensations:
        if names := [channel.name for channel in file.channels if of_channel(file, channel) is sign]:
            yield Notice.of("compensated-file", file=file.path.name, channels=names, evidence=sign.evidence())

"""Several samples at once: the name of each one's output, and what became of each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cytobayes.analysis.events.gathered import by_reason, gathered
from cytobayes.errors import InputError, Notice
from cytobayes.io.codec import encode
from cytobayes.io.text import Printable, aligned, bullets
from cytobayes.messages.lists import counted


def _spellings(sample: Path) -> list[str]:
    """Ever longer names for a sample. An ending of digits, as in Data.001, is part of its name."""
    path = sample.parent.resolve() / sample.name
    stem, folders = path.name if path.suffix[1:].isdigit() else path.stem, path.parent.parts[1:]
    return ["_".join([*folders[len(folders) - depth :], stem]) for depth in range(len(folders) + 1)]


def output_names(samples: Sequence[Path]) -> list[str]:
    """A name for each, without an ending, that no other has in any case of letters.

    Samples of one name get as many of their folders in front as tell them apart. In one folder they get a number.
    """
    spellings = [_spellings(sample) for sample in samples]
    depths = [0] * len(samples)
    while True:
        names = [own[depth] for own, depth in zip(spellings, depths, strict=True)]
        places: dict[str, set[str]] = {}
        for name, own in zip(names, spellings, strict=True):
            places.setdefault(name.casefold(), set()).add(own[-1].casefold())
        unclear = [i for i, name in enumerate(names) if len(places[name.casefold()]) > 1 and name != spellings[i][-1]]
        if not unclear:
            break
        for i in unclear:
            depths[i] += 1
    taken, seen = set(places), Counter[str]()
    for i, name in enumerate(names):
        seen[name.casefold()] += 1
        number = 1
        while seen[name.casefold()] > 1 and names[i].casefold() in taken:
            names[i] = f"{name}_{(number := number + 1)}"
        taken.add(names[i].casefold())
    return names


@dataclass(frozen=True)
class Written:
    """What is kept of a sample once its events are in a file."""

    out: Path
    summary: Mapping[str, Any]
    warnings: tuple[Notice, ...]

    def counts(self) -> dict[str, int]:
        """Of its events, its channels or dyes, and each flag."""
        parts = list(self.summary["channels"].values()) if "channels" in self.summary else [self.summary]
        size = {"dyes": len(self.summary["dyes"])} if "dyes" in self.summary else {"channels": len(parts)}
        flagged = {flag: sum(one["flagged"][flag] for one in parts) for flag in parts[0]["flagged"]}
        return {"events": self.summary["events"], **size, **flagged}


@dataclass(frozen=True, repr=False, eq=False)
class ManySamples(Printable):
    """`outputs` has the file of each sample that was written, and `refused` the `InputError` of each that was not."""

    _written: Mapping[str, Written]
    refused: Mapping[str, InputError]
    passed: bool  # whether the calibration met its diagnostics, in the channels that were written

    @property
    def outputs(self) -> dict[str, Path]:
        return {sample: one.out for sample, one in self._written.items()}

    @property
    def counts(self) -> dict[str, dict[str, int]]:
        """For each sample that was written."""
        return {sample: one.counts() for sample, one in self._written.items()}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        refusals = [Notice.of("sample_refused", refusal=str(error)) for error in self.refused.values()]
        return (*gathered({sample: one.warnings for sample, one in self._written.items()}), *refusals)

    def summary(self) -> dict[str, Any]:
        """The command's JSON."""
        parts = ("code", "source", "cause", "remedy")
        return {
            "kind": "samples",
            "samples": {sample: {"out": str(one.out), **one.summary} for sample, one in self._written.items()},
            "refused": {
                sample: {key: getattr(error, key) for key in parts} | {"message": str(error)}
                for sample, error in self.refused.items()
            },
            "warnings": encode(self.warnings),
        }

    def text(self, warnings: bool = True) -> str:
        lines = [f"Wrote {len(self._written)} of {counted(len(self._written) + len(self.refused), 'sample')}."]
        if self._written:
            rows = [
                (sample, *(f"{count:,}" for count in one.counts().values()), str(one.out))
                for sample, one in self._written.items()
            ]
            lines += ["", *aligned([("sample", *next(iter(self._written.values())).counts(), "written to"), *rows])]
        left_out = {
            sample: [Notice.of("left_out_as", reason=text) for text in by_reason(one.summary.get("left_out", {}))]
            for sample, one in self._written.items()
        }
        lines += bullets("Left out", [notice.message for notice in gathered(left_out)])
        lines += bullets("Refused", [f"{sample}: {error.cause.rstrip('.')}." for sample, error in self.refused.items()])
        return "\n".join(lines + bullets("Warnings", [notice.message for notice in self.warnings if warnings]))

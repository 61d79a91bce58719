"""A filed report against the one that its result gives now, word by word. Pictures are not compared."""

import io
import logging
from collections.abc import Iterator
from dataclasses import replace
from difflib import SequenceMatcher
from html.parser import HTMLParser
from pathlib import Path
from typing import Any

import pypdf

from cytobayes.api.report import content_of
from cytobayes.errors import InputError
from cytobayes.inference.stored import Stored
from cytobayes.io.size_limits import MAX_REPORT_BYTES
from cytobayes.io.source import decode, read_bytes
from cytobayes.messages.lists import some
from cytobayes.reporting import render
from cytobayes.reporting.fonts import drawable
from cytobayes.verification.corrections import corrections_since
from cytobayes.verification.outcome import Check
from cytobayes.version import __version__

_ANY_NAME = "RESULT-FILE"  # stands for the result's name, which may have changed since
_MADE_BY = "Report made by cytobayes"


class _PageText(HTMLParser):
    """What a browser shows, less the footer, which only repeats it."""

    _UNREAD = ("style", "title", "footer")

    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self.reading = True

    def handle_starttag(self, tag: str, attrs: Any) -> None:
        self.reading &= tag not in self._UNREAD

    def handle_endtag(self, tag: str) -> None:
        self.reading |= tag in self._UNREAD

    def handle_data(self, data: str) -> None:
        if self.reading:
            self.pieces.append(data)


def _html_text(content: bytes, source: Path) -> Iterator[str]:
    page = _PageText()
    page.feed(decode(content, source))
    yield from page.pieces


def _pdf_text(content: bytes, source: Path) -> Iterator[str]:
    """Without the artifacts: page numbers and repeated headings, which depend on where the pages break."""
    logging.getLogger("pypdf").addHandler(logging.NullHandler())  # or it prints its own remarks on damage
    marks: list[str] = []  # of the marked sections that are open

    def blank_artifacts(operator: bytes, operands: list[Any], *_: Any) -> None:
        if operator in (b"BMC", b"BDC"):
            marks.append(operands[0])
        elif operator == b"EMC":
            marks.pop()
        elif operator in (b"Tj", b"TJ") and "/Artifact" in marks:
            operands[0] = operands[0][:0]

    try:
        for page in pypdf.PdfReader(io.BytesIO(content)).pages:
            yield page.extract_text(visitor_operand_before=blank_artifacts)
    except Exception as error:  # damage can surface as any error at all
        raise InputError.of("unreadable_pdf", source, detail=str(error)) from None


def _words(content: bytes, source: Path) -> list[str]:
    text = _pdf_text if content.startswith(b"%PDF") else _html_text
    return drawable(" ".join(text(content, source))).split()


def _changes(filed: list[str], due: list[str]) -> Iterator[tuple[str, str, str]]:
    """Each passage that differs in more than its spacing: the words before it, as it is filed, and as it is due."""
    for _, start, stop, due_start, due_stop in SequenceMatcher(None, filed, due, autojunk=False).get_opcodes():
        stated, wanted = filed[start:stop], due[due_start:due_stop]
        is_version = wanted == [__version__] and " ".join(due[:due_start]).endswith(_MADE_BY)
        if "".join(stated) != "".join(wanted) and wanted != [_ANY_NAME] and not is_version:
            yield " ".join(filed[max(start - 6, 0) : start]), " ".join(stated), " ".join(wanted)


def _subjects(stored: Stored, filed: list[str]) -> list[Stored]:
    """What the report is of: the channel of an instrument that its traceability names, or else the whole result.

    A PDF does not keep spaces, so it may name several channels whose names differ in nothing else.
    """
    fits = getattr(stored, "channels", {})
    text = "".join(filed)
    named: list[Stored] = [
        fit for name, fit in fits.items() if "".join(drawable(f"Channel {name} Analysed").split()) in text
    ]
    return named or [stored]


def check_report(stored: Stored, path: Path) -> Check:
    content = read_bytes(path, MAX_REPORT_BYTES)
    filed = _words(content, path)
    _, is_report, rest = " ".join(filed).partition(f"{_MADE_BY} ")
    if not is_report:
        raise InputError.of("not_a_report", path)
    # A report that was made from a result in memory names neither its file nor its checksum.
    names_file = str(stored.record.checksum) in "".join(filed)
    subjects = _subjects(replace(stored, path=Path(_ANY_NAME) if names_file else None), filed)
    setter = render.as_pdf if content.startswith(b"%PDF") else render.as_html
    changes = min((list(_changes(filed, _words(setter(content_of(one)), path))) for one in subjects), key=len)
    version = rest.split()[0]
    corrections = [correction for correction in corrections_since(version) if "report" in correction.topics]
    if corrections:  # the wording has changed since, but a figure that stands in the same words may not have
        changes = [change for change in changes if any(map(str.isdigit, change[1]))]
    if not changes:
        return Check("report", path.name, "same", "it states this result's figures. Its pictures were not compared.")
    listed = [f"after “{at}” it has “{stated[:80]}” for “{wanted[:80]}”" for at, stated, wanted in changes]
    message = f"it is not this result's report: {some(listed, 3, '; ')}."
    if corrections:
        reasons = "; ".join(correction.description for correction in corrections)
        message += f" It was made by cytobayes {version}, and since then {reasons}. That may explain it: make it again."
    return Check("report", path.name, "differs", message)

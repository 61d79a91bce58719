"""What a report says, apart from how it is set. Every string is plain text: neither template reads markup in it."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

from matplotlib.figure import Figure

from cytobayes.io.text import Table
from cytobayes.reporting.fonts import visible
from cytobayes.reporting.plots.style import styled


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Note:
    """Small print."""

    text: str


@dataclass(frozen=True)
class Formulas:
    lines: Sequence[str]


@dataclass(frozen=True)
class Bullets:
    entries: Sequence[str]


@dataclass(frozen=True)
class Callout:
    title: str
    entries: Sequence[str]
    grave: bool = False


@dataclass(frozen=True)
class Cards:
    """Headline figures, each as (name, value, small print)."""

    entries: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Facts:
    """Pairs of a name and its value, or of a question and its answer."""

    entries: Sequence[tuple[str, str]]
    prominent: bool = False


@dataclass(frozen=True)
class Picture:
    svg: bytes
    title: str
    caption: str


@dataclass(frozen=True)
class Signatures:
    roles: Sequence[str]


Block = Heading | Paragraph | Note | Formulas | Bullets | Callout | Cards | Facts | Table | Picture | Signatures


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    footer: str
    blocks: Sequence[Block]
    stamp: str = ""  # stands on every page


def picture(figure: Figure, title: str, caption: str) -> Picture:
    stream = io.BytesIO()
    with styled():
        if engine := figure.get_layout_engine():
            engine.execute(figure)  # left to `savefig`, the layout would cost a whole extra drawing
            figure.set_layout_engine(None)
        figure.savefig(stream, format="svg", dpi=200, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Picture(stream.getvalue(), title, caption)


def plain(value: Any) -> Any:
    """A document as the dictionaries and lists that both templates read. A block's `block` is its class's name."""
    if is_dataclass(value):
        return {"block": type(value).__name__} | {item.name: plain(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, str):
        return visible(value)
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value

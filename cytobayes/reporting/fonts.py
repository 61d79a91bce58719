"""Users' text, made fit to be shown."""

from functools import cache
from pathlib import Path

import matplotlib
from matplotlib.ft2font import FT2Font

# Matplotlib carries DejaVu, so figures and PDFs look the same on a machine that has no fonts.
FONTS = Path(matplotlib.get_data_path()) / "fonts" / "ttf"


def _code(letter: str) -> str:
    return f"[U+{ord(letter):04X}]"


def visible(text: str) -> str:
    """Control characters, which could hide or reorder what follows, become their code points."""
    return "".join(letter if letter.isprintable() else " " if letter.isspace() else _code(letter) for letter in text)


@cache
def _glyphs() -> frozenset[int]:
    regular, bold = (FT2Font(str(FONTS / name)).get_charmap() for name in ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf"))
    return frozenset(regular) & frozenset(bold)


def drawable(text: str) -> str:
    """Letters that the bundled font lacks become their code points too, rather than empty boxes."""
    return "".join(letter if ord(letter) in _glyphs() else _code(letter) for letter in visible(text))


def label(text: str, most: int = 28) -> str:
    """Short enough for a figure, with its two ends kept."""
    text = drawable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"

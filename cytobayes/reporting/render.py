"""A document as one HTML file, or as a PDF/A."""

import base64
import json
import shutil
import tempfile
from importlib.resources import files
from pathlib import Path
from typing import Any

from cytobayes.reporting.document import Document, plain
from cytobayes.reporting.fonts import FONTS, drawable


def _template(name: str) -> str:
    return files("cytobayes.reporting").joinpath("templates", name).read_text(encoding="utf-8")


def as_html(document: Document) -> bytes:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_template),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    content = plain(document)
    for block in (block for block in content["blocks"] if "svg" in block):
        block["svg"] = base64.b64encode(block["svg"]).decode()
    return environment.get_template("report.html").render(content).encode()


def as_pdf(document: Document) -> bytes:
    """A script that the bundled font lacks is set in a font of the system, or else written as code points."""
    import typst

    content = plain(document)
    sources: dict[str, Any] = {"main.typ": _template("report.typ").encode()}
    for i, block in enumerate(content["blocks"]):
        if "svg" in block:
            sources[f"{i}.svg"], block["svg"] = block["svg"], f"{i}.svg"

    def typeset(text: str, system_fonts: bool) -> bytes:
        # Matplotlib's folder also holds a font of placeholders, which would stand in silently for any missing letter.
        with tempfile.TemporaryDirectory(prefix="cytobayes-") as folder:
            for name in ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf", "DejaVuSansMono.ttf"):
                shutil.copyfile(FONTS / name, Path(folder) / name)
            return typst.compile(  # type: ignore[call-overload]
                sources,
                font_paths=[folder],
                ignore_system_fonts=not system_fonts,
                sys_inputs={"document": text},
                pdf_standards="a-2b",
            )

    text = json.dumps(content, ensure_ascii=False)
    if (spelt := drawable(text)) != text:
        try:
            return typeset(text, True)
        except typst.TypstError:  # PDF/A forbids a missing glyph
            pass
    return typeset(spelt, False)

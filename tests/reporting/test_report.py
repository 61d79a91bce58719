import io
import re
from dataclasses import replace
from html.parser import HTMLParser

import pypdf
import pytest

import cytobayes
from cytobayes.errors import Notice
from cytobayes.io.output import sha256
from cytobayes.io.text import Column, Table, rounded
from cytobayes.reporting import document as blocks
from cytobayes.reporting.content import answers, calibration, comparison
from cytobayes.reporting.content.reported_fit import ReportedFit
from cytobayes.reporting.render import as_html, as_pdf
from tests import cases, reported
from tests.reporting.browser import chromium


class Html(HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.pieces = set(), []
        self.feed(content.decode().split("</head>")[1])
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.pieces.append(data)


def pages(content):
    return [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(io.BytesIO(content)).pages]


def squeezed(text):
    """Without the spaces that a line break may add or take."""
    return "".join(text.split())


def numbers(text):
    return set(re.findall(r"\d+(?:\.\d+)?", text))


class Report:
    def __init__(self, stored, describe):
        self.stored, self.document = stored, describe(stored)
        self.html, self.pdf = as_html(self.document), as_pdf(self.document)
        self.pages = pages(self.pdf)
        self.texts = Html(self.html).text, " ".join(self.pages)

    def both_hold(self, text):
        return all(squeezed(text) in squeezed(one) for one in self.texts)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return Report(cytobayes.load(reported.study(tmp_path_factory) / "result.nc"), calibration.describe)


@pytest.fixture(scope="module")
def lots(tmp_path_factory):
    return Report(cytobayes.load(reported.lots(tmp_path_factory) / "comparison.nc"), comparison.describe)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as page:
        yield page


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing is most of a report's cost."""
    monkeypatch.setattr(ReportedFit, "picture", lambda self, kind, title, caption: blocks.Note(f"{title}. {caption}"))


def words(stored):
    return Html(as_html(calibration.describe(stored))).text


# The share of each image's pixels that are not white.
INKED = """[...document.images].map(image => {
  const canvas = Object.assign(document.createElement("canvas"), {width: image.width, height: image.height});
  const context = canvas.getContext("2d");
  context.drawImage(image, 0, 0, image.width, image.height);
  const data = context.getImageData(0, 0, image.width, image.height).data;
  let inked = 0;
  for (let i = 0; i < data.length; i += 4) inked += data[i + 3] > 0 && data[i] < 200;
  return 4 * inked / data.length;
})"""


@pytest.mark.parametrize(("kind", "figures"), [("fit", 12), ("lots", 4)])
def test_chromium_draws_every_figure_with_no_error_and_no_network(request, browser, tmp_path, kind, figures):
    path = tmp_path / "report.html"
    path.write_bytes(request.getfixturevalue(kind).html)
    browser.open(path, width=400)
    inked = browser.evaluate(INKED)
    assert len(inked) == figures and min(inked) > 0.003
    assert browser.evaluate("document.documentElement.scrollWidth") <= 400  # a phone needs no sideways scrolling
    assert reported.KEYWORD in browser.evaluate("document.body.innerText")
    assert browser.complaints == []
    assert browser.requests == [path.as_uri()]


def test_the_browser_would_notice(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="absent.png"><script>undefinedName</script>')
    browser.open(tmp_path / "bad.html")
    assert len(browser.requests) == len(browser.complaints) == 2


@pytest.mark.parametrize("kind", ["fit", "lots"])
def test_the_pdf_holds_every_number_of_the_html(request, kind):
    report = request.getfixturevalue(kind)
    cells = [cell for b in report.document.blocks if isinstance(b, blocks.Table) for row in b.rows for cell in row]
    assert len(cells) > 100 and all(map(report.both_hold, cells))
    assert numbers(report.texts[0]) <= numbers(report.texts[1])


def test_those_numbers_are_the_results(fit):
    rows = fit.stored.summary()["parameters"]
    for row in (rows["c[2]"], rows["sigma_v2"], rows["omega"]):
        mean, sd, lower, upper = (rounded(row[key], row["sd"]) for key in ("mean", "sd", "lower", "upper"))
        assert len(sd.replace(".", "").strip("0")) <= 2
        assert fit.both_hold(f"{mean} {sd} {lower} to {upper}")
    draws = cytobayes.limits(fit.stored)["detection"].values
    assert f"{rounded(draws.mean(), draws.std(ddof=1))} ±" in fit.pages[0]
    assert fit.both_hold("sigma_s2: shot-noise variance per unit of light 0 to")  # a range, and no estimate


def test_the_first_page_answers(fit, lots):
    assert re.search(r"Use a setting of 4\d\d to 6\d\d\.", fit.pages[0])
    assert squeezed("To measure first: An LED pulser series") in squeezed(fit.pages[0])
    assert "uneven bead volume from uneven illumination" in fit.pages[0] and "Spread of bead" not in fit.pages[0]
    assert "Different" in lots.pages[0]
    assert squeezed(lots.stored.summary()["answer"]) in squeezed(lots.pages[0])


def test_the_pdf_is_an_archive(fit):
    reader = pypdf.PdfReader(io.BytesIO(fit.pdf))
    catalogue = reader.trailer["/Root"]
    assert re.search(rb"pdfaid:part\W+2", catalogue["/Metadata"].get_data())
    assert "/OutputIntents" in catalogue


def test_traceability(fit):
    record = fit.stored.record
    hashes = [sha256(path) for path in fit.stored.path.parent.rglob("*") if path.suffix in (".fcs", ".toml")]
    facts = [record.checksum, record.command, record.versions["engine"], "SN-42", "lot AB01", "Reviewer"]
    assert len(hashes) == 5 and all(map(fit.both_hold, [*hashes, *facts]))


def test_markup_stays_text(fit, lots):
    assert all(map(fit.both_hold, (reported.NAME, reported.KEYWORD, reported.FIELD, reported.FIELD_NAME)))
    assert lots.both_hold(reported.NAME) and lots.both_hold(reported.KEYWORD)
    assert not {"script", "i"} & Html(fit.html).tags
    assert fit.html.count(b"<img") == 12


def test_letters_that_no_font_has_and_hidden_ones_are_spelt_out():
    document = blocks.Document("Title", "", "", [blocks.Paragraph("a\u202eb\x00 \U00016fe0 \udcff Ж")])
    content = as_pdf(document)
    text, fonts = pages(content)[0], pypdf.PdfReader(io.BytesIO(content)).pages[0]["/Resources"]["/Font"]
    assert not any("LastResort" in font.get_object()["/BaseFont"] for font in fonts.values())
    assert "a[U+202E]b[U+0000]" in text and "[U+DCFF] Ж" in text
    assert "a[U+202E]b" in Html(as_html(document)).text


def test_a_long_word_stays_on_the_page():
    name = "W" * 200
    content = [blocks.Facts([(name, name)]), Table([Column("A", 1, "text")] * 6, [[name] * 6])]
    lines = pypdf.PdfReader(io.BytesIO(as_pdf(blocks.Document("T", name, "", content)))).pages[0].extract_text()
    assert lines.count("W") == 9 * 200
    assert max(map(len, lines.split())) < 70


def test_every_warning_is_on_the_first_page(fit, no_pictures):
    messages = [f"Warning number {i} has as many words as a long warning has. " * 3 for i in range(12)]
    warned = fit.stored.recording(warnings=[Notice("x", message) for message in messages])
    first = pages(as_pdf(calibration.describe(replace(warned, path=None))))[0]
    assert all(squeezed(message) in squeezed(first) for message in messages)


def test_a_failed_fit_says_so_first_and_on_every_page(no_pictures):
    failed = cytobayes.fit(cases.table(*cases.DIGITAL), engine="stanli", sampler={"warmup": 1, "draws": 10})
    report = Report(failed, calibration.describe)
    assert all("failed its diagnostics" in page[:150] + page[-150:] for page in report.pages)
    assert "failed its diagnostics" in report.texts[0][:200]
    assert "What limits" not in report.texts[0]


TRUTH, LABELS = cases.DIGITAL[0], cases.DIGITAL[1][:5]


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        ((LABELS, [1], {}), {}, "One setting cannot show this"),
        ((LABELS, [1], {"led": True}), {}, "One setting cannot show this"),
        ((LABELS[1:], [1, 4], {}), {"outside": {"sigma_s2": 1.8}, "labelling": "surface"}, "no blank was measured"),
        ((LABELS, [0.2, 1, 9], {"background": True}), {"strict": True, "baseline": "restored"}, "Use a gain of"),
        ((LABELS, [1, 4], {}), {"assigned": [300, 800, 2500, 6400], "unit": "MEFL"}, "MEFL, for one event"),
    ],
)
def test_every_design_gets_an_honest_report(no_pictures, table, options, expected):
    text = words(cytobayes.fit(cases.table(TRUTH, *table[:2], **table[2]), engine="stanli", **options))
    assert expected in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"tolerance": 0.01, "bright": 3e4}, "No setting suits"),
        ({"tolerance": 1e-5, "bright": 1.0}, "do not fix a range"),
        ({"dim": 1e7, "bright": 1.0}, "Use a setting of 350 to 650."),
    ],
)
def test_the_advice_on_settings(fit, options, expected):
    reading = ReportedFit(fit.stored)
    vars(reading)["setting_range"] = cytobayes.setting_range(fit.stored, **options)
    assert expected in dict(next(answers.answers(reading)).entries)["Which setting should be used?"]

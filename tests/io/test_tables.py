import csv
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cytobayes.errors import InputError
from cytobayes.io import size_limits
from cytobayes.io.tables import is_table, read_table, table_from, workbook

HEADER = ["signal", "gain", "population", "run", "kind"]
ROWS = [
    [12.5, 1, 0, "Día 1", "beads"],
    [1234.75, 1, 1, "Día 1", "beads"],
    [-3.25, 2.5, None, "dark; 1,5", "background"],
    [1250000.5, 2.5, 2, "400", "beads"],
    [2000, 2.5, 2, "400", "beads"],
]
# Decimal mark and thousands separator.
STYLES = [(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (",", "\u00a0"), (".", "'")]


def saved(delimiter=",", style=STYLES[0], header=HEADER, above=(), between=(), newline="\n", quoting=csv.QUOTE_MINIMAL):
    marks = str.maketrans({".": style[0], ",": style[1]})
    rows = [[f"{cell:,}".translate(marks) if isinstance(cell, int | float) else cell for cell in row] for row in ROWS]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting)
    writer.writerows([*above, header, *between, *rows[:2], *between, *rows[2:], *between])
    return text.getvalue()


def xlsx(**pages):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in pages.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.fixture
def load(tmp_path):
    def read(content, channel=None):
        path = tmp_path / "my évents.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, channel)

    return read


def assert_clean(table):
    columns = (table.signal, table.gain, table.population, table.run, table.kind)
    expected = [[-1 if cell is None else cell for cell in row] for row in ROWS]
    assert [list(row) for row in zip(*columns, strict=True)] == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1250"])
def test_encodings(load, encoding):
    table = load(saved().encode(encoding))
    assert_clean(table)
    assert [notice.code for notice in table.warnings] == ["assumed_code_page"] * encoding.startswith("cp")


def test_the_computers_own_code_page_comes_first(load, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1251")
    assert load("signal;run\n1;Пуск\n".encode("cp1251")).run.tolist() == ["Пуск"]


def test_names_that_look_the_same_are_one_run(load):
    raw = "signal,run\n1,Día 1\n2,Día\u00a01\n3,Di\u0301a  1 \n".encode() + "4,Día 1\n".encode("cp1252")
    assert load(raw).run.tolist() == ["Día 1"] * 4


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_separators(load, delimiter, style):
    assert_clean(load(saved(delimiter, style)))


@settings(max_examples=120)
@given(
    delimiter=st.sampled_from(",;\t"),
    style=st.sampled_from(STYLES),
    header=st.sampled_from([HEADER, [" Signal", "GAIN ", "Population\u00a0", " run ", "Kind"]]),
    above=st.lists(st.sampled_from([[], ['Beads, lot 7; 2" tube'], ["Signal"], ["Column", "signal"], ["sep=;"]])),
    between=st.lists(st.sampled_from([[], [""] * 5, [" "], HEADER, ["# paused"]]), max_size=2),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_saved_forms_together(load, delimiter, style, header, above, between, newline, quoting):
    assert_clean(load(saved(delimiter, style, header, above, between, newline, quoting)))


def test_xlsx(load):
    rows = [["Beads of 1 May"], [], [name.upper() for name in HEADER], *ROWS[:2], [], *ROWS[2:4]]
    rows.append(["2.000,0", 2.5, 2.0, 400, "Beads"])
    assert_clean(load(xlsx(notes=[["signal", "is the area"]], events=[[None, *row] for row in rows])))


def test_xlsx_refusals(load, monkeypatch):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("xl/a.xml", " " * 10**6)
    monkeypatch.setattr(workbook, "MAX_XLSX_BYTES", 10**5)
    for content, cause in (
        (xlsx(a=[HEADER, *ROWS], b=[HEADER, *ROWS]), "several worksheets .* a, b"),
        (xlsx(a=[["title"], ["signal"], [1], [], ["#DIV/0!"]]), "row 5, column 'signal' holds '#DIV/0!'"),
        (xlsx(a=[HEADER, *ROWS])[:-200], "not a readable xlsx"),
        (archive.getvalue(), "1,000,000 bytes once unpacked"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
    ):
        with pytest.raises(InputError, match=cause):
            load(content)


def test_an_export_from_other_software(load):
    text = "Event,FSC-A,FITC-A :: GFP,Sample\n1,100,5.5,a\n2,200,6.5,b\n"
    for channel in ("fitc-a", "GFP", "FITC_A", "FITC-A :: GFP"):
        table = load(text, channel)
        assert (table.channel, table.signal.tolist(), table.gain) == ("FITC-A :: GFP", [5.5, 6.5], None)
        assert {name: list(values) for name, values in table.others.items()} == {"Event": [1, 2], "FSC-A": [100, 200]}
    with pytest.raises(InputError, match="--channel, from: Event, FSC-A, FITC-A :: GFP, Sample"):
        load(text)


def test_the_signal_is_matched_as_a_channel_and_the_fixed_columns_strictly(load):
    table = load("FITC A,FITC-A :: GFP,gain?\n1,2,3\n", "FITC-A")
    assert (table.signal.tolist(), table.gain) == ([2], None)
    assert load(",FITC-A\n0,12\n1,15\n", "fitc a").signal.tolist() == [12, 15]


@pytest.mark.parametrize(
    ("text", "channel", "code"),
    [("FSC,SSC\n1,2\n", None, "no_column"), ("FSC\n5.30\n7\n", "530", "no_column"), ("1,2\n3,4\n", None, "no_header")],
)
def test_a_table_without_the_signal_has_its_code(load, text, channel, code):
    with pytest.raises(InputError) as refusal:
        load(text, channel)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("text", "signal"),
    [
        ("signal\n1,234\n5,5\n", [1.234, 5.5]),
        ("signal\n1,234\n1,234,567\n", [1234, 1234567]),
        ("signal\n1.234\n56.789\n", [1.234, 56.789]),
        ("signal;gain\n1.234;0,5\n", [1234]),
        ("signal;gain\n1.234;0.5\n", [1.234]),
        ("signal;gain\n" + "1.234;1\n" * 600 + "2,5;1\n", [1234] * 600 + [2.5]),
        ("signal;run\n1,5E+03;1.5\n\u22122;1.5\n", [1500, -2]),
        ("signal,gain,\n1.5 , 2,\n 3, 2,,\n", [1.5, 3]),
        ("signal\n\uff11\uff0e\uff15\n", [1.5]),
        ("# signal\n1e3\n", [1000]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_numbers_are_read_by_what_the_table_shows(load, text, signal):
    assert load(text).signal.tolist() == signal


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("signal\n1,234\n", "row 2, column 'signal' holds 1,234, which is ambiguous: it may be 1.234 or 1234"),
        ('signal,gain\n"1,234",1\n', "ambiguous"),
        ("signal;gain\n1.234;1\n", "ambiguous"),
        ("signal\tgain\n850\t1\n1.234\t1\n", "row 3.*ambiguous"),
        ("signal,gain\n12,5,1\n", "row 2 has more cells"),
        ("signal,gain\n" + "1,1\n" * 600 + "1,2,3,4,5\n", "row 602 has more cells"),
        ('signal,run\n1,a\n2,"b\n', "quote opens in row 3"),
        ("title\n\nsignal,gain\n1,1\n\noops,1\n", "row 6, column 'signal' holds 'oops'"),
        ("signal,gain\n1,1\n,1\n", "row 3, column 'signal' is empty"),
        ("signal,gain\ninf,1\n", "should be a number"),
        ("signal,gain\nTRUE,1\n", "should be a number"),
        ("signal;gain\n1,5;1\n2.5;1\n", "row 3"),
        ("signal,gain\n1,0\n", "column 'gain' .* positive"),
        ("signal,population\n1,1.5\n", "whole number"),
        ("signal,population\n1,1\n2,\n", "row 3, column 'population' is empty"),
        (f"signal,population\n1,{size_limits.MAX_PEAKS}\n", "whole number"),
        ("signal,kind\n1,cells\n", "beads, background or led"),
        ("signal,run\n1,a\n2,\n", "name of a run"),
        ("signal,run\n1,a\n2," + "b" * 300, "at most 255"),
        ("signal,run\n" + "".join(f"1,{n}\n" for n in range(size_limits.MAX_RUNS + 1)), "501 runs"),
        ("signal" + ",a" * size_limits.MAX_CHANNELS + "\n1\n", "2,001 columns"),
        ("signal" + ",a" * 1000 + "\n" * 300_000, "cells"),
        ("signal,Signal\n1,2\n", "columns 1 and 2"),
        ("signal,gain\n", "no events"),
        ("1,2\n3,4\n", "no header"),
        ("", "no header"),
        ("signal,gain\n1\x002,1\n", "not a text file"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@settings(max_examples=150)
@given(at=st.integers(0, 160), patch=st.binary(max_size=3) | st.text("\"',;.\n\t e9-", max_size=4).map(str.encode))
def test_damage_gives_a_result_or_a_refusal(load, at, patch):
    raw = saved().encode()
    try:
        assert np.isfinite(load(raw[:at] + patch + raw[at + 1 :]).signal).all()
    except InputError as error:
        assert "évents.csv" in str(error) and error.remedy


def test_frames_and_arrays():
    frame = pd.DataFrame(ROWS, columns=[name.title() for name in HEADER], index=[9, 9, 3, 2, 1])
    for given_as in (
        frame,
        frame.convert_dtypes(),
        frame.astype("category"),
        frame.to_records(),
        frame.to_dict("list"),
    ):
        assert_clean(table_from(given_as))
    for signal in ([1, 2.5], np.array([[1], [2.5]]), pd.Series([1, 2.5], name="FL1")):
        assert table_from(signal).signal.tolist() == [1, 2.5]
    for bad in (np.ones((3, 2)), None, [1, np.nan], [], {"signal": [1, 2], "gain": [1]}, np.ma.masked_equal([1, 2], 2)):
        with pytest.raises(InputError):
            table_from(bad)


def test_is_table(tmp_path):
    (tmp_path / "beads.txt").write_text("FCS3.0")
    names = ("a.CSV", "a.xlsx", "a.toml", "a.nc", "beads.txt")
    assert [is_table(tmp_path / name) for name in names] == [True, True, False, False, False]

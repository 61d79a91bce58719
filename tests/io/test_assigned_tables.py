"""Tables of assigned values, as people save them, against the channels of the beads."""

import openpyxl
import pytest

from cytobayes import InputError
from cytobayes.api import settings
from cytobayes.api.assigned import check_counted, with_values
from cytobayes.cli.common import values_or_table
from cytobayes.io.tables.assigned import write_values
from cytobayes.model.peaks import Peak, PeakSet

FITC, PE = (792, 2079, 6588), (531, 1504, 4819)
PLAIN = "Peak,FITC-A (MEFL),PE-A (MEPE)\n1,792,531\n2,2079,1504\n3,6588,4819\n"
FORMS = {
    "plain": PLAIN,
    "titled": "Lot AJ01, 8 peaks\n\n" + PLAIN + "\nValues are for the blank-corrected signal.\n",
    "ruled": PLAIN.replace("\n", "\n-,-,-\n", 1),
    "wide brackets": PLAIN.replace("(", "\uff08").replace(")", "\uff09"),
    "thousands": 'FITC-A (MEFL),PE-A (MEPE)\n792,531\n"2,079","1,504"\n"6,588","4,819"\n',
    "points for thousands": "FITC-A (MEFL);PE-A (MEPE)\n792;531\n2.079;1.504\n6.588;4.819\n",
    "decimal commas": "fitc-a [MEFL];PE A(MEPE)\n792,0;531,0\n2 079,0;1504,0\n6.588,0;4819,0\n",
    "transposed": "Channel\tPeak 1\tPeak 2\tPeak 3\nFITC-A (MEFL)\t792\t2,079\t6,588\nPE-A (MEPE)\t531\t1504\t4819\n",
    "transposed with units": "Channel,Unit,1,2,3\nFITC-A,MEFL,792,2079,6588\nPE-A,MEPE,531,1504,4819\n",
    "units below": "Peak,FITC,PE\n,MEFL,MEPE\n1,792,531\n2,2079,1504\n3,6588,4819\n",
    "brightest first": "FITC-A (MEFL),PE-A (MEPE)\n6588,4819\n2079,1504\n792,531\n",
    "unsorted": "FITC-A (MEFL),Peak #,FITC-A (CV),PE-A (MEPE)\n2079,2,5,1504\n792,1,9,531\n6588,3,2,4819\n",
    "from a PDF": "Peak FITC-A (MEFL) PE-A (MEPE)\n1 792 531\n2 2,079 1,504\n3 6,588 4,819\n",
    "broken headings": '"FITC-A\n(MEFL)","PE-A\n(MEPE)"\n792,531\n2079,1504\n6588,4819\n',
}


def read(path, channels=("FITC-A", "PE-A", "APC-A"), peaks=3, **options):
    found = tuple(Peak("run", j, 100, 10.0**j, 1.0, 100, 100) for j in range(peaks + 1))
    config = settings.resolve((), {"assigned": path, **options})[0]
    return with_values(config, [PeakSet(channel, (), found) for channel in channels])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "values.csv").write_text(text, encoding="utf-8")
        return tmp_path / "values.csv"

    return save


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_values(saved, form):
    config, [record], notices = read(saved(FORMS[form]))
    columns = {name: (own.values, own.unit) for name, own in config.assigned.columns.items()}
    assert columns == {"FITC-A": (FITC, "MEFL"), "PE-A": (PE, "MEPE")}
    assert (config.assigned_to("APC-A"), record.role, notices) == (None, "assigned", [])


def test_a_workbook_is_read_from_the_sheet_that_has_the_channels(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read the notes first"])
    page = book.create_sheet("AJ01")
    for row in [["Lot", "AJ01"], [], [None, "FITC-A (MEFL)"], *([None, value] for value in FITC)]:
        page.append(row)
    book.save(tmp_path / "values.xlsx")
    assert read(tmp_path / "values.xlsx")[0].assigned_to("FITC-A").values == FITC
    book.copy_worksheet(page)
    book.save(tmp_path / "values.xlsx")
    with pytest.raises(InputError, match="several worksheets"):
        read(tmp_path / "values.xlsx")


@pytest.mark.parametrize(
    ("rows", "values"),
    [
        ("Blank,<100\n1,792\n2,2079\n3,6588", (0, *FITC)),
        ("1 (blank),40\n2,792\n3,2079\n4,6588", (0, *FITC)),
        ("1,N/A\n2,792\n3,2079\n4,6588", (None, *FITC)),
        ("1,792\n3,6588", (792, None, 6588)),
        ("1,792\n2,2079\n3,\nTotal,2871", (792, 2079, None)),
    ],
)
def test_blanks_and_gaps_keep_each_value_on_its_peak(saved, rows, values):
    assert read(saved(f"Peak,FITC-A (MEFL)\n{rows}\n"))[0].assigned_to("FITC-A").values == values


def test_the_unit_chooses_a_column(saved):
    both = saved("FITC-A (MEFL),FITC-A (ERF)\n1,10\n2,20\n3,30\n")
    assert read(both, unit="ERF")[0].assigned_to("FITC-A").values == (10, 20, 30)
    by_unit = saved(PLAIN.replace("FITC-A (MEFL),PE-A (MEPE)", "MEFL,MEPE"))
    assert read(by_unit, ["FL2"], unit="MEPE")[0].assigned_to("FL2").values == PE


def test_an_unmatched_column_is_named(saved):
    [notice] = read(saved(PLAIN.replace("FITC", "FTIC")))[2]
    assert notice.code == "assigned_unmatched" and "FTIC-A (MEFL)" in notice.message and "FITC-A" in notice.message


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (PLAIN, {"channels": ["FL1"]}, "no values for FL1: its columns are FITC-A (MEFL), PE-A (MEPE)"),
        (PLAIN, {"peaks": 7}, "3 values for FITC-A, and the beads have 7"),
        (PLAIN, {"unit": "ERF"}, "in MEFL and MEPE, not in ERF"),
        (PLAIN.replace(" (MEFL)", ""), {}, "'FITC-A' names no unit"),
        (PLAIN.replace("PE-A (MEPE)", "FITC-A (ERF)"), {}, "several columns"),
        (PLAIN.replace("2079", "2O79"), {}, "row 3, column 2 holds '2O79'"),
        (PLAIN.replace("2079", "20790"), {}, "do not rise"),
        (PLAIN.replace("6588", "6,588"), {}, "row 4 do not line up"),
        ("Peak FITC-A (MEFL) PE-A (MEPE)\n1 531\n2 2079 1504\n3 6588 4819", {}, "row 2 do not line up"),
        ("Peak;FITC-A (MEFL)\n1;2.079\n2;6.588\n3;16.471", {}, "may be 2.079 or 2079"),
        ("792\n2079\n6588", {}, "no heading"),
        ("", {}, "no heading"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(saved, text, options, cause):
    with pytest.raises(InputError) as refusal:
        read(path := saved(text), **options)
    assert refusal.value.source == str(path) and cause in refusal.value.cause


def test_a_count_that_no_channel_accepts_is_the_tables_fault(saved):
    config = read(saved(PLAIN))[0]
    refusals = {"FITC-A": InputError.of("assigned_count", "beads.fcs", given=3, peaks=2)}
    check_counted(config, ["PE-A"], refusals)
    with pytest.raises(InputError, match=r"values\.csv: 3 values"):
        check_counted(config, ["APC-A"], refusals)


def test_written_values_come_back_whole_and_names_stay_text(tmp_path):
    keys = {"values": (1.234, None, 45.5), "uncertainty": (0.012, None, 0.0), "shared_uncertainty": 0.015}
    keys |= {"unit": "ERF", "includes_autofluorescence": False}
    write_values(tmp_path / "new.csv", {"=B (530/30)": keys})
    assert "'=B" in (tmp_path / "new.csv").read_text()
    assert read(tmp_path / "new.csv", ["=B (530/30)"])[0].assigned_to("=B (530/30)").model_dump() == keys


def test_a_config_names_the_table_and_an_option_replaces_it(tmp_path):
    config = tmp_path / "fit.toml"
    for text in ('assigned = "lot.csv"', '[assigned]\ntable = "lot.csv"\nunit = "MEFL"'):
        config.write_text(text)
        assert settings.resolve(config, {})[0].tables == [tmp_path / "lot.csv"]
    assert settings.resolve(config, {"assigned": FITC})[0].assigned_to("any").values == FITC
    config.write_text('[assigned]\nvalues = [1, 2]\nunit = "MEFL"')
    assert settings.resolve(config, {"assigned": "lot.csv"})[0].assigned.unit is None
    assert [values_or_table(None, None, x) for x in ("1e3,,n/a", "a,b.xlsx")] == [["1e3", "", "n/a"], "a,b.xlsx"]

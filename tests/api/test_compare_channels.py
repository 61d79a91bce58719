"""`compare` in several channels, and a table of assigned values from the old lot to the new one's fit."""

import json
import shutil

import pytest
from click.testing import CliRunner

import cytobayes
from cytobayes import InputError
from cytobayes.analysis.lots.decision import Verdict, decide_lot
from cytobayes.api.report import content_of
from cytobayes.cli.main import commands
from cytobayes.io.text import Table
from cytobayes.reporting.document import Heading, Picture
from tests.planted_loss import write_halves

CHANNELS = ["FITC-A", "PerCP-Cy5-5-A", "Pacific Blue-A"]
MEFL = [792, 2079, 6588, 16471, 47497, 137049, 271647]
ERF = [2, 10, 29, 78, 235, 850, 2770]  # near the signals themselves
QUICK = {"engine": "stanli", "sampler": {"chains": 2, "warmup": 250}}


def run(*arguments):
    outcome = CliRunner().invoke(commands, [*map(str, arguments)], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


@pytest.fixture(scope="module", autouse=True)
def one_process():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cytobayes.api.executors._MOST_PROCESSES", 1)
        yield


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    """The new lot has lost 20 % in FITC-A. The folder is moved once the comparison is in it."""
    made = tmp_path_factory.mktemp("lots") / "made"
    made.mkdir()
    write_halves(data / "lsrii-sweep/400V.fcs", made, "FITC-A", 0.2)
    (made / "old.csv").write_text("FITC-A (MEFL),PerCP-Cy5-5-A (ERF)\n" + "\n".join(map("{},{}".format, MEFL, ERF)))
    (made / "old.toml").write_text(
        'inputs = "old.fcs"\nassigned = "old.csv"\nengine = "stanli"\n[sampler]\nchains = 2\nwarmup = 250\n'
    )
    outputs = "--out", made / "change.nc", "--transferred", made / "new.csv"
    run("compare", made / "old.toml", made / "new.fcs", "--channels", ",".join([*CHANNELS, "FSC-W"]), *outputs)
    return shutil.move(made, made.with_name("moved"))


@pytest.fixture(scope="module")
def change(folder):
    return cytobayes.load(folder / "change.nc")


@pytest.fixture(scope="module")
def new_fit(folder):
    options = {"channels": CHANNELS[::2], "assigned": folder / "new.csv", "out": folder / "new.nc"}
    return cytobayes.fit(folder / "new.fcs", **options, **QUICK)


def test_a_planted_loss_is_different_there_and_nowhere_else(change):
    summary = change.summary()
    verdicts = {name: one["verdict"] for name, one in summary["channels"].items()}
    # In PerCP-Cy5-5-A the two dimmest labelled peaks lie within the blank's noise.
    assert verdicts == {"FITC-A": "different", "PerCP-Cy5-5-A": "inconclusive", "Pacific Blue-A": "equivalent"}
    assert summary["verdict"] == "different"
    assert summary["channels"]["FITC-A"]["common_factor"]["ratio"]["median"] == pytest.approx(0.8, abs=0.01)


def test_the_lot_is_equivalent_only_if_every_channel_is():
    same, other, unsure = Verdict
    lots = [same, same], [same, unsure], [unsure, other, same], []
    assert list(map(decide_lot, lots)) == [same, unsure, other, unsure]


def test_a_channel_without_peaks_is_listed_and_not_covered(change):
    assert list(change.left_out) == ["FSC-W"]
    assert "does not cover FSC-W" in change.summary()["answer"]
    with pytest.raises(InputError, match="FSC-W was left out"):
        change["FSC-W"]


def test_summary_and_report_take_the_whole_or_one_channel(folder, change):
    assert run("summary", change.path).startswith("Verdict: different")
    assert json.loads(run("summary", change.path, "--channel", "fitc-a", "--json")) == change["FITC-A"].summary()
    blocks = content_of(change).blocks
    first_page = blocks[: blocks.index(Heading("Each channel", 1))]
    [table] = (block for block in first_page if isinstance(block, Table))
    assert [row[:2] for row in table.rows] == [(name, change[name].verdict) for name in CHANNELS]
    assert any(isinstance(block, Picture) for block in first_page)


def test_it_verifies_after_a_move(change):
    checks = cytobayes.verify(change).checks
    assert {check.status for check in checks} == {"same"}, checks
    assert ("old.csv", "assigned") in [(file.name, file.role) for file in change.record.inputs]


def test_the_transferred_table_calibrates_the_new_lot(change, new_fit):
    carried = change["FITC-A"].record.transferred.assigned
    assert carried["values"][3:] == pytest.approx([0.8 * value for value in MEFL[3:]], rel=0.01)
    assert new_fit["FITC-A"].record.settings["assigned"] == carried
    assert new_fit["FITC-A"].record.unit == "MEFL" and new_fit["Pacific Blue-A"].record.assigned is None


def test_a_peak_in_the_noise_gets_no_value_and_asks_for_a_higher_setting(change):
    dim = change["PerCP-Cy5-5-A"].summary()
    values = dim["transferred"]["assigned"]["values"]
    assert values[0] is None and values[4:] == pytest.approx(ERF[4:], rel=0.02)
    assert "higher setting of this detector" in dim["advice"][0]


def test_the_table_is_never_overwritten(folder, change):
    with pytest.raises(InputError, match="is an input"):
        change.save_transferred(folder / "old.csv", force=True)
    with pytest.raises(InputError, match="is an input"):
        cytobayes.fit(folder / "old.toml", out=folder / "old.csv", force=True)


def test_a_saved_instrument_stands_for_its_files(folder, change, new_fit):
    one = cytobayes.compare(folder / "old.toml", folder / "new.nc", channel="FITC-A")
    assert one.posterior.equals(change["FITC-A"].posterior)
    back = cytobayes.compare(folder / "new.nc", folder / "old.fcs", channels=["FITC-A"], **QUICK)
    assert back["FITC-A"].record.transferred.assigned["values"] == pytest.approx(MEFL, rel=0.01)
    with pytest.raises(InputError, match="no channel 'PE-A'"):
        cytobayes.compare(new_fit, new_fit, channels=["PE-A"])


def test_one_channel_takes_its_column_and_verify_sees_an_edit(folder, tmp_path):
    table = shutil.copy(folder / "old.csv", tmp_path / "old.csv")
    fit = cytobayes.fit(folder / "old.fcs", channel="FITC-A", assigned=table, out=tmp_path / "old.nc", **QUICK)
    assert [peak.assigned for peak in fit.record.assigned.peaks] == MEFL
    assert cytobayes.verify(tmp_path / "old.nc").passed
    assert "old.csv" in str(content_of(fit).blocks[-2])
    table.write_text(table.read_text().replace("792", "793"))
    checks = cytobayes.verify(tmp_path / "old.nc").checks
    assert [check.name for check in checks if check.status == "differs"] == ["old.csv"]

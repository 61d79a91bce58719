"""Reports, derived quantities and events of a whole instrument, from one fit of three simulated detectors."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import flowio
import numpy as np
import pandas as pd
import pypdf
import pytest
import xarray as xr
from click.testing import CliRunner

import cytobayes
from cytobayes.analysis.events.many_samples import output_names
from cytobayes.analysis.instrument.record import Sharing
from cytobayes.analysis.instrument.result import gather
from cytobayes.api.report import content_of
from cytobayes.cli.main import commands
from cytobayes.errors import Notice
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.io.text import Table, value
from cytobayes.model.acquisition import simulate_run
from cytobayes.reporting.document import Facts, Heading
from cytobayes.verification.filed_report import check_report
from tests.reported import LABELS, TRUTH

ODD = "<b>5/3, $x$ #a-A"  # markup in HTML, Matplotlib and Typst, a group in netCDF, and no name for FCS
SETTINGS = {"FITC-A": 400, "PE-A": 450, ODD: 500}
COLUMNS = ("net_mean", "net_sd", "net_lower", "net_upper", "p_above_blank", "flag")


def write_run(path, events, settings=SETTINGS):
    others = {name: 0.8 for name in settings if name != "FITC-A"}
    columns = simulate_run(TRUTH, LABELS, 1.0, events, np.random.default_rng(events), others=others)
    if events < 100:
        columns["FITC-A"][0] = 262143
    Path(path).parent.mkdir(exist_ok=True)
    write_fcs(path, columns, settings=settings, keywords={"$CYT": "Bench", "$P5S": "CD4"})


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("instrument")
    write_run(folder / "beads.fcs", 1000)
    cytobayes.fit(folder / "beads.fcs", engine="stanli", out=folder / "whole.nc")
    return cytobayes.load(folder / "whole.nc")


@pytest.fixture(scope="module")
def flawed(whole):
    """The same, but that PE-A failed its diagnostics and a fourth detector was left out."""
    failed = whole["PE-A"].recording(
        diagnostics=replace(whole.record.diagnostics, passed=False),
        warnings=(Notice.of("diagnostics_failed", faults="the chains disagree"),),
    )
    return gather(whole.channels | {"PE-A": failed}, {"APC-A": "it shows no peaks"}, Sharing())


@pytest.fixture
def run(whole, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(whole.path, "whole.nc")
    write_run("cells.fcs", 30)
    return lambda *words: CliRunner().invoke(commands, words, catch_exceptions=False)


def test_the_first_page_compares_the_detectors_and_the_report_verifies(whole, tmp_path):
    path = cytobayes.report(whole, tmp_path / "whole.pdf")
    pages = ["".join(page.extract_text().split()) for page in pypdf.PdfReader(path).pages]
    for name, fit in whole.channels.items():
        figures = (name, value(fit.answers.detection_limit.figure), value(fit.answers.q.figure))
        assert all(text.replace(" ", "") in pages[0] for text in figures)
    assert "".join(pages).count("Traceability") == "".join(pages).count("Methodandchecks") == 1
    assert check_report(whole, path).status == "same"


def test_names_stay_text_and_an_edited_figure_is_found(whole, tmp_path):
    path = cytobayes.report(whole, tmp_path / "whole.html")
    page, limit = path.read_text(encoding="utf-8"), value(whole["PE-A"].answers.detection_limit.figure)
    assert "&lt;b&gt;5/3" in page and "<b>" not in page
    path.write_text(page.replace(f">{limit}<", f">9{limit}<"), encoding="utf-8")
    check = check_report(whole, path)
    assert check.status == "differs" and check.message.count(" it has ") == 1 and "“9" in check.message


def test_one_channel_gives_its_full_report_which_verifies(run, whole, monkeypatch):
    monkeypatch.setattr("cytobayes.reporting.content.reported_fit.ReportedFit.picture", lambda *_: Heading("Picture"))
    assert run("report", "whole.nc", "--channel", ODD.upper(), "--out", "one.html").exit_code == 0
    assert "Variance budget" in Path("one.html").read_text(encoding="utf-8")
    assert check_report(whole, Path("one.html")).status == "same"


def test_a_failed_detector_shows_no_figure(flawed):
    document = content_of(flawed)
    blocks = list(document.blocks)
    table = next(block for block in blocks if isinstance(block, Table))
    assert table.rows[1] == ["PE-A", "450", *["-"] * 5, "diagnostics failed"]
    section = blocks[blocks.index(Heading("PE-A")) : blocks.index(Heading(ODD))]
    assert not any(isinstance(block, Facts | Table) for block in section)
    assert "1 detector," in document.stamp and "APC-A: it shows no peaks." in repr(blocks)
    panels = cytobayes.plot(flawed, "detectors").axes
    assert [{y for line in ax.lines for y in line.get_ydata()} for ax in panels] == [{0, 2}] * 4


def test_a_figure_of_one_detector_needs_its_channel(whole):
    assert cytobayes.plot(whole, "gain", channel="PE-A").axes
    with pytest.raises(cytobayes.InputError, match="Choose one with --channel"):
        cytobayes.plot(whole, "gain")


@pytest.mark.parametrize("name", ["limits", "classical", "budget", "setting_range"])
def test_derived_quantities_run_along_the_channels(whole, name):
    derive = getattr(cytobayes, name)
    together, one = derive(whole), derive(whole, channel="PE-A")
    assert list(together["channel"].values) == list(SETTINGS)
    for key in one.data_vars:
        np.testing.assert_array_equal(together[key].sel(channel="PE-A"), one[key])


def test_a_channel_that_cannot_answer_is_named(whole, flawed):
    limits = cytobayes.limits(flawed, setting=400)
    assert list(limits["channel"].values) == ["FITC-A"]
    assert all(words in limits.attrs["left_out"] for words in ("PE-A: its calibration failed", ODD, "APC-A"))
    with pytest.raises(cytobayes.InputError, match="900"):
        cytobayes.limits(whole, setting=900)


def test_channels_with_other_populations_and_draws_line_up(whole):
    fit = whole["PE-A"]
    fewer = {name: fit.groups[name].isel(population=slice(3)) for name in ("posterior", "ridge")}
    fewer["posterior"] = fewer["posterior"].isel(draw=slice(500))
    uneven = gather({"FITC-A": whole["FITC-A"], "PE-A": replace(fit, groups=fit.groups | fewer)}, {}, Sharing())
    ratios = cytobayes.noise_to_signal(uneven).sel(population=4, quantity="ratio")
    assert list(ratios["status"].values) == ["identified", ""]
    assert ratios["ratio"].notnull().sum(["chain", "draw"]).values.tolist() == [2000, 0]


def test_identify_gives_each_channel(run, whole):
    answer = cytobayes.identify(whole)
    one = json.loads(run("identify", "whole.nc", "--channel", "PE-A", "--json").stdout)
    assert answer.summary()["channels"]["PE-A"] == one
    assert all(name in answer.text() for name in SETTINGS) and "every detector" in " ".join(answer.text().split())


def test_each_channel_has_the_events_of_its_own_calibration(run, whole):
    done = run("events", "whole.nc", "cells.fcs", "--out", "all.csv")
    table = pd.read_csv("all.csv")
    assert done.exit_code == 0 and list(table) == [f"{name}:{column}" for name in SETTINGS for column in COLUMNS]
    assert table["FITC-A:flag"][0] == "saturated" and "In FITC-A: Some events are saturated" in done.stderr
    for name in SETTINGS:
        one = cytobayes.events(whole, "cells.fcs", channel=name).table
        assert list(one)[:2] == ["signal", "f_mean"]
        assert np.allclose(table[[f"{name}:{x}" for x in COLUMNS[:-1]]], one[list(COLUMNS[:-1])], rtol=1e-12)


def test_the_fcs_copy_and_the_netcdf_file_hold_the_table(run, whole):
    events = cytobayes.events(whole, "cells.fcs", out="copy.fcs")
    pd.testing.assert_frame_equal(pd.concat(events.frames(77)), events.table)
    copy = flowio.FlowData("copy.fcs")
    assert copy.pnn_labels[7:13] == [f"FITC-A_{x}" for x in ("net", "sd", "lower", "upper", "p", "flag")]
    assert (copy.text["p8s"], copy.pnn_labels[-6][:7]) == ("CD4 net", "<b>5/3_")
    values = copy.as_array(preprocess=False)
    assert np.allclose(values[:, 13], events["PE-A:net_mean"], rtol=1e-6) and values[0, 12] == 1
    cytobayes.events(whole, "cells.fcs", out="all.nc")
    with xr.open_datatree("all.nc") as tree:
        assert not tree.children and tree["FITC-A:flag"].values[0] == "saturated"
        assert np.array_equal(tree["_b>5_3, $x$ #a-A:net_sd"], events[f"{ODD}:net_sd"])


def test_channels_that_cannot_be_calibrated_are_left_out_with_the_reason(run, whole, flawed):
    write_run("other.fcs", 30, {"FITC-A": 400, "PE-A": 470})
    events = cytobayes.events(whole, "other.fcs")
    assert list(events.channels) == ["FITC-A"] and events.warnings[0].code == "channels_left_out"
    assert "setting 470" in events.left_out["PE-A"] and "no such channel" in events.left_out[ODD]
    assert list(cytobayes.events(flawed, "cells.fcs").left_out) == ["PE-A", "APC-A"]


def test_a_table_gives_only_the_channels_that_it_names(whole):
    frame = pd.DataFrame({"signal": [1.0, 2.0], "FITC-A": [500.0, 900.0], "PE-A": [3000.0, 100.0]})
    events = cytobayes.events(whole, frame)
    assert list(events.left_out) == [ODD]
    assert np.array_equal(events["PE-A:net_mean"], cytobayes.events(whole, frame, channel="PE-A")["net_mean"])
    for unnamed in (frame["signal"], [1.0, 2.0], frame[["signal"]]):
        with pytest.raises(cytobayes.InputError):
            cytobayes.events(whole, unnamed)


def test_a_refused_sample_stops_no_other_and_no_input_is_replaced(run):
    write_run("a/tube.fcs", 20)
    write_run("b/tube.fcs", 25)
    write_run("high.fcs", 20, {"FITC-A": 900})
    before = Path("cells.fcs").read_bytes()
    samples = ["high.fcs", "a/tube.fcs", "cells.fcs", "absent.fcs", "b/tube.fcs", "./a/tube.fcs"]
    done = run("events", "whole.nc", *samples, "--out", ".", "--format", "fcs", "--force", "--json")
    answer = json.loads(done.stdout)
    assert done.exit_code == 2 and Path("cells.fcs").read_bytes() == before
    assert list(answer["refused"]) == ["high.fcs", "cells.fcs", "absent.fcs"]
    assert all(name in done.stderr for name in answer["refused"])
    written = {one["out"]: one["events"] for one in answer["samples"].values()}
    assert written == {name: flowio.FlowData(name).event_count for name in ("a_tube.fcs", "b_tube.fcs")}


def test_a_folder_is_made_and_one_channel_keeps_its_columns(run, whole):
    done = cytobayes.events(whole, ["cells.fcs"], out="new", channel="PE-A")
    assert done.outputs == {"cells.fcs": Path("new/cells.csv")} and "Wrote 1 of 1 sample" in done.text()
    assert np.allclose(pd.read_csv("new/cells.csv")["f_sd"], cytobayes.events(whole["PE-A"], "cells.fcs")["f_sd"])


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        (["cells.fcs", "more.fcs"], {"out": "out.csv"}, "2 samples need an output each"),
        ("cells.fcs", {"out": "out.csv", "gain": 2}, "a gain is that of one detector"),
        ("cells.fcs", {"out": "out.csv", "format": "fcs"}, "is for a folder"),
        ("cells.fcs", {"channel": "APC-A"}, "no channel 'APC-A'"),
    ],
)
def test_refusals_name_the_cause(run, whole, samples, options, words):
    with pytest.raises(cytobayes.InputError, match=words):
        cytobayes.events(whole, samples, **options)


def test_output_names_never_clash():
    samples = [
        "x/a/1.fcs",
        "y/a/1.fcs",
        "x/Data.001",
        "x/t.fcs",
        "x/T.csv",
        "x/t_2.fcs",
        "a_2.fcs",
        "a/2.fcs",
        "b/2.fcs",
    ]
    names = output_names([Path("/lab", sample) for sample in samples])
    assert names == ["x_a_1", "y_a_1", "Data.001", "t", "T_3", "t_2", "a_2", "a_2_2", "b_2"]


def test_bead_events_take_a_channel(whole):
    beads = cytobayes.bead_events(whole, channel="PE-A")
    assert beads.groupby("population")["net_mean"].median()[4] == pytest.approx(0.8 * LABELS[4], rel=0.01)

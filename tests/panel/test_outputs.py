"""The commands, their files and their reports."""

import json
import shutil
from dataclasses import replace

import flowio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import cytobayes
from cytobayes.cli.main import commands
from tests.panels import columns_of
from tests.reported import FIELD

ESTIMATE = {"mean", "sd", "median", "lower", "upper"}


def run(*words):
    outcome = CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


def test_the_json_and_the_names(bench, tmp_path):
    given = [f"CD3 FITC={bench.files['dye1']}", bench.files["dye2"], bench.unstained, "--unstained", bench.unstained]
    printed = json.loads(
        run("panel", *given, "--beads", bench.folder / "beads.nc", "--out", tmp_path / "p.nc", "--json")
    )
    assert printed["kind"] == "panel" and list(printed["dyes"]) == ["CD3 FITC", "dye2"] and printed["warnings"] == []
    spillover = printed["dyes"]["CD3 FITC"]["spillover"]
    assert (
        list(spillover) == bench.channels and spillover["L1D1-A"]["mean"] == 1 and set(spillover["L2D1-A"]) == ESTIMATE
    )
    first, second = printed["spreading"]
    assert (first["from"], first["into"], second["from"]) == ("CD3 FITC", "dye2", "dye2")
    assert set(first["observed"]) == set(first["predicted"]) == ESTIMATE
    assert json.loads(run("summary", tmp_path / "p.nc", "--json")) == printed

    # The usual coefficient, from the raw file alone.
    control = pd.DataFrame(columns_of(bench.files["dye1"])).query("`L1D1-A` < 262143")
    amounts = (control[bench.channels] - bench.autofluorescence).to_numpy() @ np.linalg.inv(bench.spillover)
    bright = amounts[:, 0] > 1000
    added = amounts[bright, 1].var() - amounts[~bright, 1].var()
    assert bench.panel.summary()["spreading"][0]["observed"]["mean"] == pytest.approx(
        np.sqrt(added / amounts[bright, 0].mean()), rel=0.05
    )


def test_every_format_holds_the_same_table(bench, tmp_path):
    events = cytobayes.events(bench.panel, bench.sample)
    figures = [f"{name}:{x}" for name in bench.names for x in ("mean", "sd", "lower", "upper", "p_positive")]
    assert list(events.table) == [*figures, "flag"]
    pd.testing.assert_frame_equal(pd.concat(events.frames(777)), events.table, rtol=1e-9)
    for suffix in ("csv", "nc", "fcs"):
        run("events", bench.folder / "panel.nc", bench.sample, "--out", tmp_path / f"out.{suffix}")
    expected = events.table[figures].to_numpy()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")[figures], expected, 1e-9, 1e-9)
    with xr.open_dataset(tmp_path / "out.nc") as saved:
        np.testing.assert_allclose(saved[figures].to_dataarray().T, expected, 1e-9, 1e-9)
        assert saved["flag"].values.tolist() == events["flag"].tolist()
    copy = flowio.FlowData(tmp_path / "out.fcs")
    assert copy.pnn_labels[7:13] == ["dye1_mean", "dye1_sd", "dye1_lower", "dye1_upper", "dye1_p", "dye2_mean"]
    np.testing.assert_allclose(copy.as_array(preprocess=False)[:, 7:-1], expected, 1e-6, 1e-9)
    as_table = cytobayes.events(bench.panel, pd.DataFrame(columns_of(bench.sample)))
    pd.testing.assert_frame_equal(as_table.table, events.table, rtol=1e-9)


def test_many_samples_and_the_picture(bench, tmp_path):
    printed = run("events", bench.folder / "panel.nc", bench.sample, bench.unstained, "--out", tmp_path / "all")
    assert "Wrote 2 of 2 samples" in printed and "outside_gate" in printed
    run(
        "events",
        bench.folder / "panel.nc",
        bench.sample,
        "--out",
        tmp_path / "o.nc",
        "--plot",
        tmp_path / "o.svg",
        "--pair",
        "dye1,DYE2",
    )
    assert "dye2 is positive above this" in (tmp_path / "o.svg").read_text()
    table = cytobayes.events(bench.panel, bench.files["dye1"]).table.query("flag == ''")
    above = table["dye2:mean"] > bench.panel.threshold_curve("dye2", "dye1", table["dye1:mean"])
    assert above.sum() > 50 and (above == (table["dye2:lower"] > 0)).mean() > 0.99


def test_the_report_is_verified_and_keeps_text_as_text(bench, tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    files = {FIELD if x == "dye1" else x: shutil.copy(path, folder) for x, path in bench.files.items()}
    beads = shutil.copy(bench.folder / "beads.nc", folder)
    cytobayes.panel(files, beads=beads, lab={"operator": "A. N."}, out=folder / "panel.nc")
    moved = folder.rename(tmp_path / "moved")
    for name in ("report.html", "report.pdf"):
        cytobayes.report(moved / "panel.nc", moved / name)
        assert cytobayes.verify(moved / "panel.nc", report=moved / name).passed
    page = (moved / "report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page and "The pairs that cost the most" in page
    assert not cytobayes.verify(bench.folder / "panel.nc", report=moved / "report.html").passed
    cytobayes.events(moved / "panel.nc", bench.sample, out=moved / "events.nc")


def test_an_edited_panel_fails_verification(bench, tmp_path):
    panel, arrays = bench.panel, bench.panel.arrays
    narrower = replace(panel, groups={"panel": arrays.assign(spreading_curve=0.9 * arrays["spreading_curve"])})
    dyes = {name: replace(dye, brightest=2 * dye.brightest) for name, dye in panel.record.dyes.items()}
    for edited, named in ((narrower, "spreading_curve"), (panel.recording(dyes=dyes), "the dyes")):
        edited.save(tmp_path / "edited.nc", force=True)
        outcome = cytobayes.verify(tmp_path / "edited.nc")
        assert not outcome.passed and named in outcome.faults[0].message

import json
from dataclasses import replace

import flowio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import cytobayes
from cytobayes.cli.main import commands
from cytobayes.errors import Notice
from tests.event_cases import from_files, write_sample

COLUMNS = "signal,f_mean,f_sd,f_lower,f_upper,net_mean,net_sd,net_lower,net_upper,p_above_blank,flag".split(",")  # noqa: SIM905


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    from_files().save("fit.nc")
    write_sample("cells.fcs", signal=np.append(262143, np.random.default_rng(0).lognormal(5, 1, 499)))
    return lambda *words: CliRunner().invoke(commands, ["events", *words], catch_exceptions=False)


def expected(**options):
    return cytobayes.events(from_files(), "cells.fcs", **options)


def test_csv_has_one_row_an_event_and_the_text_says_conservative(run):
    done = run("fit.nc", "cells.fcs", "--out", "out.csv")
    assert done.exit_code == 0
    assert "conservative" in done.stdout
    assert "LED pulser" in " ".join(done.stderr.split())
    table = pd.read_csv("out.csv")
    assert list(table) == COLUMNS
    assert np.allclose(table[COLUMNS[:-1]], expected()[COLUMNS[:-1]], rtol=1e-12)
    assert list(table["flag"].fillna("")[:2]) == ["saturated", ""]


def test_netcdf_opens_in_xarray_with_the_distribution(run):
    done = run("fit.nc", "cells.fcs", "--out", "out.nc", "--prior", "empirical", "--json")
    assert json.loads(done.stdout)["flagged"]["saturated"] == 1
    events = expected(prior="empirical")
    with xr.open_datatree("out.nc") as tree:
        assert list(tree.data_vars) == COLUMNS
        assert list(tree["flag"].values[:2]) == ["saturated", ""]
        assert np.array_equal(tree["net_upper"], events["net_upper"])
        assert np.array_equal(tree["distribution/density"], events.distribution["density"])
        assert json.loads(tree.attrs["calibration"])["checksum"] == cytobayes.load("fit.nc").record.checksum


def test_the_fcs_copy_keeps_the_original_and_opens_elsewhere(run):
    assert run("fit.nc", "cells.fcs", "--out", "out.FCS").exit_code == 0
    source, copy = flowio.FlowData("cells.fcs"), flowio.FlowData("out.FCS")
    values = copy.as_array(preprocess=False)
    assert copy.pnn_labels == [*source.pnn_labels, *COLUMNS[1:]]
    assert np.array_equal(values[:, :3], source.as_array(preprocess=False))
    assert (copy.text["cytsn"], copy.text["p2v"]) == ("A7", "400")
    assert np.isfinite(values).all()
    assert np.allclose(values[1:, 3:-1], expected()[COLUMNS[1:-1]][1:], rtol=1e-6, atol=1e-30)
    assert list(values[:2, -1]) == [1, 0]
    other = pytest.importorskip("FlowCal").io.FCSData("out.FCS")
    assert np.array_equal(other[:, "net_mean"], values[:, copy.pnn_labels.index("net_mean")])


def test_pieces_join_into_the_table(run):
    events = expected()
    pd.testing.assert_frame_equal(pd.concat(events.frames(77)), events.table)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fit.nc cells.fcs --out cells.fcs --force", "it is an input"),
        ("fit.nc cells.fcs --out fit.nc --force", "it is an input"),
        ("fit.nc cells.fcs --out table.csv", "exists already"),
        ("fit.nc cells.fcs --out out.xlsx", ".csv, .nc or .fcs"),
        ("fit.nc table.csv --out out.fcs", "this sample is a table"),
        ("fit.nc high.fcs --out out.csv", "outside the calibrated range"),
        ("fit.nc cells.fcs --out out.csv --gain -1", "not a usable gain"),
        ("fit.nc cells.fcs --out out.csv --channel APC-A", "no channel 'APC-A'"),
        ("fit.nc fit.nc --out out.csv", "not a sample"),
        ("fit.nc . --out out.csv", "a folder"),
        ("fit.nc absent.fcs --out out.csv", "absent.fcs"),
        ("cells.fcs fit.nc --out out.csv", "not a result file"),
    ],
)
def test_a_refusal_changes_nothing(run, tmp_path, words, cause):
    write_sample("high.fcs", 600)
    (tmp_path / "table.csv").write_text("signal\n1\n2\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run(*words.split())
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_calibration_that_failed_its_diagnostics_is_marked(run, tmp_path):
    result, notice = from_files(), Notice("diagnostics_failed", "The fit failed its diagnostics.")
    result.recording(diagnostics=replace(result.record.diagnostics, passed=False), warnings=[notice]).save("failed.nc")
    done = run("failed.nc", "cells.fcs", "--out", "out.csv")
    assert done.exit_code == 3
    assert notice.message in done.stderr
    assert (tmp_path / "out.csv").exists()

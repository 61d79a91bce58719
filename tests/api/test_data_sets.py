"""Choosing a data set in each command, and the warnings that come with a refusal."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cytobayes
from cytobayes.cli.main import commands
from cytobayes.model.acquisition import simulate_run
from tests.batches.days import LABELS, QUICK, TRUTH
from tests.io.forge import Column, Recipe


def well(columns, name, second=False):
    stored = [Column(key, np.float32(values).tolist(), "F", 32, 2**18) for key, values in columns.items()]
    keywords = {f"$P{n}V": 400 for n in range(1, len(columns) + 1)} | {"$WELLID": name, "$DATE": "05-JAN-2026"}
    return Recipe(stored, keywords, second=second)


def write_plate(path, seed):
    """Cells in the first data set, beads in the second, and in the third beads that are 30 % brighter."""
    rng = np.random.default_rng(seed)
    cells = dict(zip(("FSC-A", "SSC-A", "FITC-A"), rng.lognormal(7, 1, (3, 3000)), strict=True))
    second, third = (simulate_run(TRUTH, np.multiply(LABELS, factor), 1.0, 500, rng) for factor in (1, 1.3))
    path.write_bytes(well(cells, "A01", well(second, "A02", well(third, "A03"))).build())


def run(line):
    return CliRunner().invoke(commands, line.split(), catch_exceptions=False)


def answer(line):
    outcome = run(f"{line} --json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plates")
    write_plate(folder / "plate.fcs", 1)
    write_plate(folder / "other.fcs", 2)
    (folder / "fit.toml").write_text('inputs = "plate.fcs"\nchannel = "FITC-A"\nengine = "stanli"\n')
    cytobayes.fit(folder / "fit.toml", data_set=3, out=folder / "third.nc", **QUICK)
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_inspect_lists_them_and_describes_the_chosen_one():
    first, second = answer("inspect plate.fcs"), answer("inspect plate.fcs --data-set 2")
    assert [(one["number"], one["sample"]) for one in first["data_sets"]] == [(1, "A01"), (2, "A02"), (3, "A03")]
    assert (first["data_set"], first["events"], second["data_set"]) == (1, 3000, 2)
    assert second["data_sets"] == first["data_sets"] and second["events"] == first["data_sets"][1]["events"]
    assert {one["name"]: one["peaks"] for one in second["channels"]}["FITC-A"] == 5 and not second["warnings"]
    assert "A03" in run("inspect plate.fcs").stdout


def test_a_fit_reads_it_and_so_does_its_verification():
    assert answer("summary third.nc")["parameters"]["c[4]"]["median"] == pytest.approx(1.3 * LABELS[4], rel=0.01)
    assert run("verify third.nc").exit_code == 0


def test_identify_reads_it():
    assert answer("identify fit.toml --data-set 2")["design"]["populations"] == 5


def test_a_lot_takes_the_others_unless_it_has_its_own():
    assert cytobayes.compare("third.nc", "other.fcs", engine="stanli", **QUICK).verdict == "equivalent"
    ratio = answer("compare third.nc other.fcs --data-set 2 --engine stanli")["common_factor"]["ratio"]
    assert ratio["lower"] < 1 / 1.3 < ratio["upper"] < 0.85


def test_events_reads_the_samples():
    answer("events third.nc other.fcs --data-set 2 --out second.csv")
    assert pd.read_csv("second.csv")["net_mean"].quantile(0.88) == pytest.approx(LABELS[4], rel=0.05)


def test_a_batch_reads_it_and_explains_a_file_that_it_leaves_out():
    config = {"inputs": ["plate.fcs"], **QUICK}
    with ThreadPoolExecutor(1) as here:
        with pytest.raises(cytobayes.InputError, match=r"no channel shows.*several data sets"):
            cytobayes.batch(config, "out", executor=here)
        table = cytobayes.batch(config | {"channel": "FITC-A"}, "out", executor=here, data_set=3).table
    assert table.set_index("quantity").loc["c[4]", "median"] == pytest.approx(1.3 * LABELS[4], rel=0.01)


@pytest.mark.parametrize(
    "line",
    [
        "fit plate.fcs --channel FITC-A",
        "fit plate.fcs --channel PE-A",
        "inspect plate.fcs --channel PE-A",
        "identify fit.toml",
        "compare plate.fcs other.fcs --channel FITC-A",
        "events third.nc plate.fcs --channel PE-A --out none.csv",
    ],
)
def test_a_refusal_comes_with_the_warning_that_explains_it(line):
    plain, for_scripts = run(line), run(f"{line} --json")
    assert (plain.exit_code, plain.stdout, for_scripts.exit_code) == (2, "", 2)
    assert plain.stderr.index("holds several data sets") < plain.stderr.index("Error: ")
    refusal = json.loads(for_scripts.stdout)
    assert "several_data_sets" in [warning["code"] for warning in refusal["warnings"]]
    assert refusal["error"]["code"] and refusal["error"]["remedy"] in refusal["error"]["message"] in plain.stderr


def test_a_traceback_shows_that_warning_in_pythons_words():
    with pytest.raises(cytobayes.InputError) as refusal:
        cytobayes.fit("fit.toml")
    assert any("choose one with `data_set`" in note for note in refusal.value.__notes__)


@pytest.mark.parametrize("line", ["fit table.csv", "inspect table.csv", "events third.nc table.csv --out none.csv"])
def test_a_table_has_none_to_choose(folder, line):
    (folder / "table.csv").write_text("signal\n1\n2\n")
    outcome = run(f"{line} --data-set 2")
    assert outcome.exit_code == 2 and "table.csv: it is no FCS file" in outcome.stderr


def test_an_lmd_files_finer_set_gives_the_same_beads(data):
    path, options = data / "instruments/gallios_8peak.LMD", {"engine": "stanli", **QUICK}
    coarse = cytobayes.fit(path, channel="FL1 INT LOG", **options).summary()
    fine = cytobayes.fit(path, channel="FL1-A", data_set=2, **options).summary()
    ratios = [ours["mean"] / theirs["mean"] for ours, theirs in zip(fine["peaks"], coarse["peaks"], strict=True)]
    assert ratios == pytest.approx([2**10] * 8, rel=0.025)  # ten more bits
    for name in (f"c[{j}]" for j in range(1, 8)):  # a logarithmic scale is allowed more nonlinearity
        wide, narrow = coarse["parameters"][name], fine["parameters"][name]
        assert wide["lower"] < narrow["median"] / 2**10 < wide["upper"]
    assert fine["runs"][0]["setting"] == 450

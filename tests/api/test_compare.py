"""`compare` from files, configs and saved fits."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import cytobayes
from cytobayes import InputError
from cytobayes.cli.main import commands
from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.reporting.plots.ratios import draw_ratios
from cytobayes.verification.refit import refit
from tests.cases import DIGITAL, table

TRUTH, C, _ = DIGITAL
QUICK = {"engine": "stanli", "sampler": {"chains": 2, "warmup": 250}}
MEPE = [531, 1504, 4819, 12506, 36159, 109588, 250892]


def run(*arguments):
    return CliRunner().invoke(commands, [*map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A table and a config for an old lot, and a table for a new one that is 7 % brighter."""
    folder = tmp_path_factory.mktemp("lots")
    table(TRUTH, C, [1], seed=1).to_csv(folder / "old.csv", index=False)
    table(TRUTH, 1.07 * np.array(C), [1], seed=2).to_csv(folder / "new.csv", index=False)
    (folder / "old.toml").write_text(
        f'inputs = "old.csv"\nengine = "stanli"\n[compare]\nmargin = 0.02\ndrift = 0.002\nblank_margin = 1\n'
        f'[assigned]\nvalues = {[5 * (c + TRUTH.k_a) for c in C[1:]]}\nunit = "MEFL"\n'
    )
    return folder


@pytest.fixture(scope="module")
def printed(folder):
    paths = "--out", folder / "change.nc", "--plot", folder / "change.png"
    outcome = run("compare", folder / "old.toml", folder / "new.csv", *paths, "--json")
    assert outcome.exit_code == 0
    return json.loads(outcome.stdout)


def test_a_config_sets_the_margins(printed):
    assert (printed["verdict"], printed["margin"]) == ("different", 0.02)
    assert (printed["quantities"]["blank"]["margin"], printed["drift"]["median"]) == (1, 0.002)
    assert printed["quantities"]["c[6]"]["ratio"]["median"] == pytest.approx(1.07, abs=0.005)


def test_a_saved_comparison_reads_back_whole(folder, printed):
    saved = cytobayes.load(folder / "change.nc")
    assert saved.summary() == printed
    assert run("summary", folder / "change.nc").stdout.startswith("Verdict: different")
    assert [len(found.peaks) for found in saved.record.peak_sets.values()] == [8, 8]
    assert [(file.lot, file.name) for file in saved.record.inputs] == [
        ("reference", "old.csv"),
        ("reference", "old.toml"),
        ("candidate", "new.csv"),
    ]
    with xr.open_datatree(folder / "change.nc") as tree:
        assert tree["posterior"]["c_ratio"].dims == ("chain", "draw", "population")


def test_the_picture_shows_each_interval_and_the_margin(folder, printed):
    assert (folder / "change.png").read_bytes().startswith(b"\x89PNG")
    ax = draw_ratios(cytobayes.load(folder / "change.nc")).axes[0]
    spans = [tuple(line.get_ydata()) for line in ax.lines]
    ratio = printed["quantities"]["c[3]"]["ratio"]
    assert {(1.02, 1.02), (1 / 1.02, 1 / 1.02), (ratio["lower"], ratio["upper"])} <= set(spans)


def test_it_is_made_again_from_moved_files(folder, printed, tmp_path):
    saved = cytobayes.load(folder / "change.nc")
    paths = {file.path: shutil.copy(file.path, tmp_path) for file in saved.record.inputs}
    again = refit(saved, {old: Path(new) for old, new in paths.items()}, False)
    assert again.posterior.equals(saved.posterior)
    assert again.record.inputs[0].path == str(tmp_path / "old.csv")


def test_fit_accepts_the_transferred_values_in_both_forms(folder, printed):
    carried = printed["transferred"]
    (folder / "new.toml").write_text(f'inputs = "new.csv"\n{carried["config"]}\n')
    for arguments in ([folder / "new.toml"], [folder / "new.csv", *shlex.split(carried["options"])]):
        summary = json.loads(run("fit", *arguments, "--engine", "stanli", "--json").stdout)
        assert summary["assigned"]["per_signal"]["median"] == pytest.approx(5, rel=0.01)


def test_a_saved_fit_in_mefl_gives_what_its_table_gives(folder, printed, tmp_path):
    fitted = cytobayes.fit(folder / "old.toml", out=tmp_path / "old.nc")
    rules = {"margin": 0.02, "drift": 0.002, "engine": "stanli"}
    from_file = cytobayes.compare(tmp_path / "old.nc", folder / "new.csv", **rules)
    assert from_file.summary()["transferred"] == printed["transferred"]
    assert refit(from_file, {x.path: Path(x.path) for x in from_file.record.inputs}, False).posterior.equals(
        from_file.posterior
    )
    in_memory = cytobayes.compare(fitted, table(TRUTH, C, [1], seed=3), **QUICK)
    assert in_memory.verdict == "equivalent"
    in_memory.save(tmp_path / "memory.nc")
    assert "does not hold the data that were given in memory" in str(cytobayes.verify(tmp_path / "memory.nc"))
    with pytest.raises(InputError, match="is an input"):
        cytobayes.compare(tmp_path / "old.nc", folder / "new.csv", out=tmp_path / "old.nc", force=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["old.csv", "missing.csv"], "missing.csv"),
        (["old.csv", "change.nc"], "it is a comparison, not a fit"),
        (["old.csv", "new.csv", "--margin", "10"], "write 5 % as 0.05"),
        (["old.csv", "new.csv", "--margin", "0"], "greater than 0"),
        (["old.csv", "new.csv", "--drift", "nan"], "finite"),
        (["old.csv", "new.csv", "--out", "change.nc"], "exists already"),
        (["old.toml", "other.toml"], "disagree on compare.margin"),
    ],
)
def test_bad_input_is_refused(folder, printed, arguments, cause, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "other.toml").write_text('inputs = "new.csv"\n[compare]\nmargin = 0.5\n')
    outcome = run("compare", *arguments)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert cause in outcome.stderr


def test_lot_ak02_differs_from_aj01(data):
    lots = data / "rice-lots/AJ01", data / "rice-lots/AK02"
    summary = cytobayes.compare(*lots, channel="FL2", margin=0.05, assigned=MEPE, unit="MEPE", **QUICK).summary()
    assert summary["verdict"] == "different"
    ratios = [summary["quantities"][f"c[{j}]"]["ratio"]["median"] for j in range(1, 5)]
    assert ratios == pytest.approx([0.89, 1.00, 0.97, 0.94], rel=0.03)
    assert [entry["population"] for entry in summary["not_compared"]] == [6, 7]
    # The maker's own values for AK02 lie nearer to the transferred ones than to those of AJ01.
    makers, carried = np.array([487, 1474, 4516, 11260, 34341]), summary["transferred"]["assigned"]["values"]
    assert np.abs(np.log(carried[:5] / makers)).mean() < 0.6 * np.abs(np.log(MEPE[:5] / makers)).mean()


def test_days_of_aj01_are_equivalent_from_files_and_from_fits(data, tmp_path):
    days = sorted((data / "rice-lots/AJ01").iterdir())
    halves, saved = (days[:2], days[2:]), (tmp_path / "early.nc", tmp_path / "late.nc")
    for files, path in zip(halves, saved, strict=True):
        cytobayes.fit(files, channel="FL2", out=path, **QUICK)
    from_files, from_fits = cytobayes.compare(*halves, channel="FL2", **QUICK), cytobayes.compare(*saved, **QUICK)
    assert from_files.verdict == from_fits.verdict == "equivalent"
    assert from_files.posterior.equals(from_fits.posterior)
    assert "different" not in {row["verdict"] for row in from_files.summary()["quantities"].values()}
    with pytest.raises(InputError, match="fit of channel FL2, not of FL1"):
        cytobayes.compare(*saved, channel="FL1")


def test_the_halves_of_a_run_that_widens_are_not_different_lots(data, tmp_path):
    file = read_fcs(data / "faults/widening-run.fcs")
    halves = tmp_path / "early.fcs", tmp_path / "late.fcs"
    for path, rows in zip(halves, np.array_split(file.columns(file.channels), 2), strict=True):
        columns = {channel.name: rows[:, channel.index] for channel in file.channels}
        write_fcs(path, columns, settings={"FITC-A": file.find("FITC-A").setting})
    summary = cytobayes.compare(*halves, channel="FITC-A", **QUICK).summary()
    assert summary["quantities"]["sigma_v2"]["ratio"]["median"] > 1.25
    assert "different" not in [summary["verdict"], *(row["verdict"] for row in summary["quantities"].values())]

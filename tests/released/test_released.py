"""What a release wrote still opens, and a program written for it still runs."""

import json
import re
import shutil
from pathlib import Path

import pytest
import xarray as xr

import cytobayes
from tests.released import program
from tests.released.inputs import write_inputs

FORMAT_1 = Path(__file__).parent / "format-1"  # written by commit e9ed90d, through `record.py`
NAMES = ("assigned", "full", "comparison")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    write_inputs(tmp_path)
    for name in NAMES:
        shutil.copy(FORMAT_1 / f"{name}.nc", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def assert_holds(now, then, path=""):
    """Later versions may add keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{path}.{key}")
    elif isinstance(then, list):
        for ours, theirs in zip(now, then, strict=True):
            assert_holds(ours, theirs, f"{path}[]")
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then), path


@pytest.mark.parametrize("name", NAMES)
def test_it_opens_whole_and_is_saved_whole(folder, name):
    result = cytobayes.load(f"{name}.nc")
    assert_holds(result.summary(), json.loads((FORMAT_1 / f"{name}.json").read_text()))
    result.save("again.nc")
    with xr.open_datatree(f"{name}.nc") as then, xr.open_datatree("again.nc") as now:
        assert then.attrs["format_version"] == 1 and set(then.children) == set(now.children)
        assert all(then[group].to_dataset().identical(now[group].to_dataset()) for group in then.children)
        for key in then.attrs.keys() - {"json_attributes", "checksum"}:
            read = json.loads if key in then.attrs["json_attributes"].split() else str
            assert_holds(read(now.attrs[key]), read(then.attrs[key]), key)


@pytest.mark.parametrize("name", NAMES)
def test_it_reports_and_verifies(folder, name):
    assert "Traceability" in cytobayes.report(f"{name}.nc", "report.html").read_text(encoding="utf-8")
    verification = cytobayes.verify(f"{name}.nc")
    assert {check.status for check in verification.checks} == {"same"}, verification
    if name != "comparison":
        [corrected] = [one["message"] for one in verification.warnings if one["code"] == "software_corrected"]
        assert "illumination" in corrected


@pytest.mark.parametrize("name", ["assigned", "full"])
def test_it_no_longer_blames_the_beads(folder, name):
    fit = cytobayes.load(f"{name}.nc")
    assert fit.summary()["parameters"]["illumination"]["range"] == {"lower": 0, "upper": 1}
    spread = cytobayes.diameter_sd(fit, 3.2).sel(quantity="sd")
    assert (spread["status"], spread["lower"]) == ("bounded", 0)
    assert cytobayes.budget(fit)["lower"].sel(quantity="beads_percent").max() < 25
    # The simulated beads' CV is 2.5 %, and all of it may be illumination.
    assert cytobayes.events(fit, "450V.fcs").summary()["illumination_cv"] == pytest.approx(0.025, rel=0.25)


@pytest.mark.parametrize(("name", "brightest"), [("assigned", 26000), ("full", 13000)])
def test_it_gives_events(folder, name, brightest):
    fit, net = cytobayes.load(f"{name}.nc"), cytobayes.events(f"{name}.nc", "450V.fcs")["net_mean"]
    unit = (
        1
        if name == "assigned"
        else {"350V.fcs": 350 / 400, "450V.fcs": 450 / 400}[fit.summary()["reference_run"]] ** 7.7
    )
    assert net.quantile(0.9) == pytest.approx(brightest * unit, rel=0.01)


@pytest.mark.parametrize("name", NAMES)
def test_it_holds_no_path_but_the_neutral_one(name):
    paths = re.findall(rb"(?<![\w.)/])/[a-z]{3,}/\w", (FORMAT_1 / f"{name}.nc").read_bytes())
    assert paths and all(path.startswith(b"/example/") for path in paths)


def test_the_program_runs_and_sees_all_that_it_saw(folder):
    then = (FORMAT_1 / "interface.txt").read_text().splitlines()
    assert sorted(set(then) - set(program.main())) == []
    source = Path(program.__file__).read_text()
    assert [x for x in then if x.startswith(".names.") and f"cytobayes{x.removeprefix('.names')}" not in source] == []

"""What scripts rely on: the JSON, the exit status, and which stream says what."""

import json
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

import cytobayes
from cytobayes.cli.main import commands
from tests.cases import DIGITAL, table
from tests.conftest import ROOT

ESTIMATE = {"mean", "sd", "median", "lower", "upper"}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table(*DIGITAL, 200).to_csv("events.csv", index=False)
    return lambda line: CliRunner().invoke(commands, line.split(), catch_exceptions=False)


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_fit_and_summary_print_the_same_json(run):
    fitted = run("fit events.csv --engine stanli --out fit.nc --json")
    found = strict_json(fitted.stdout)
    assert fitted.exit_code == 0 and found == strict_json(run("summary fit.nc --json").stdout)
    assert {"engine", "model", "channel", "unit", "parameters", "runs", "peaks", "diagnostics", "warnings"} <= set(
        found
    )
    names = {"k_a", "B", "sigma_v2", "sigma_t2", "sigma_s2", "omega", "blank", "linear", "floor", "illumination"}
    assert set(found["parameters"]) == names | {f"c[{j}]" for j in range(1, 8)}
    assert all(ESTIMATE | {"status"} <= set(row) for row in found["parameters"].values())
    assert all(set(row[key]) == ESTIMATE for row in found["runs"] for key in ("gain", "c0", "c1", "c2"))
    assert {"run", "population", "events", "mean", "sd", "model_mean", "model_sd", "used", "reason"} <= set(
        found["peaks"][0]
    )
    assert strict_json(run("identify fit.nc --json").stdout)["flat_directions"] == 2


def test_a_failed_fit_is_written_and_marked_and_exits_3(run, tmp_path):
    (tmp_path / "short.toml").write_text("[sampler]\ndraws = 10\n")
    outcome = run("fit events.csv short.toml --engine stanli --out fit.nc")
    assert outcome.exit_code == 3 and "FAILED" in outcome.stdout and "more draws" in " ".join(outcome.stderr.split())
    assert run("summary fit.nc").exit_code == 3


def test_simulated_files_can_be_inspected(run):
    assert run(f"simulate {ROOT / 'configs/demo.toml'} --out beads --events 200").exit_code == 0
    found = strict_json(run("inspect beads/gain-1.fcs --json --plot found.png").stdout)
    peaks = {channel["name"]: channel["peaks"] for channel in found["channels"]}
    assert found["events"] == 1808 and (peaks["FITC-A"], peaks["FSC-A"]) == (8, None)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit absent.fcs --channel FITC-A", "absent.fcs"),
        ("fit cut.fcs --channel FITC-A", "cut.fcs"),
        ("fit beads/gain-1.fcs --channel FTIC", "FITC-A (8 bead peaks)"),
        ("fit two.csv", "too few peaks"),
        ("fit beads --channel FITC-A --gains 1,2", "2 gains were given for 3"),
        ("fit beads --channel FITC-A --gains 1,x,2", "gains"),
        ("fit beads/gain-1.fcs beads/gain-1.fcs --channel FITC-A", "twice"),
        ("fit beads events.csv --channel FITC-A", "cannot be fitted together"),
        ("fit events.csv --assigned 1,2,3", "--unit"),
        ("fit events.csv --blank --no-blank", "contradict"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, tmp_path, line, words):
    cytobayes.simulate(ROOT / "configs/demo.toml", "beads", events=100)
    (tmp_path / "cut.fcs").write_bytes((tmp_path / "beads/gain-1.fcs").read_bytes()[:9000])
    table(DIGITAL[0], [0, 400], [1], 100).to_csv("two.csv", index=False)
    before = set(tmp_path.iterdir())
    outcome = run(f"{line} --out fit.nc")
    assert (outcome.exit_code, outcome.stdout) == (2, "") and words in outcome.stderr
    assert set(tmp_path.iterdir()) == before


def test_an_output_needs_force_and_is_never_an_input(run, tmp_path):
    before = (tmp_path / "events.csv").read_bytes()
    (tmp_path / "fit.nc").write_text("earlier")
    assert "--force" in run("fit events.csv --out fit.nc").stderr
    assert "input" in run("fit events.csv --out events.csv --force").stderr
    assert (tmp_path / "events.csv").read_bytes() == before and (tmp_path / "fit.nc").read_text() == "earlier"


def python(code, **environment):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment)


def test_help_imports_no_numerical_library():
    code = "import sys, atexit; atexit.register(lambda: print('numpy' in sys.modules)); sys.argv[1:] = ['--help']\n"
    outcome = python(code + "from cytobayes.cli.main import main; main()")
    assert "batch" in outcome.stdout and outcome.stdout.split()[-1] == "False"


def test_an_unwritable_cache_gives_way_to_a_temporary_one(tmp_path):
    (tmp_path / "file").touch()
    code = "from cytobayes.locations import cache_folder; print(cache_folder('x'))"
    assert python(code, CYTOBAYES_CACHE=str(tmp_path / "file"), TMPDIR=str(tmp_path)).stdout.startswith(str(tmp_path))


def test_every_public_name_loads():
    assert all(getattr(cytobayes, name) for name in cytobayes.__all__)


@pytest.mark.parametrize(("flag", "blank"), [("--blank", True), ("--no-blank", False), ("", None)])
def test_a_blank_can_be_stated_either_way(run, flag, blank):
    cytobayes.simulate(ROOT / "configs/demo.toml", "beads", events=200)
    assert run(f"fit beads/gain-1.fcs --channel FITC-A --engine stanli --out fit.nc {flag}").exit_code == 0
    result = cytobayes.load("fit.nc")
    assert result.record.config.blank is blank and result.peak_set.has_blank == (blank is not False)

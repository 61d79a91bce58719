import json
import shutil

import h5py
import pytest
from click.testing import CliRunner

import cytobayes
from cytobayes.cli.main import commands
from tests import cases, reported


def run(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


def verified(*arguments):
    """The exit status, and each check that is not `same`."""
    answer = run("verify", *arguments, "--json")
    checks = json.loads(answer.stdout)["checks"]
    return answer.exit_code, {check["name"]: check["status"] for check in checks if check["status"] != "same"}


@pytest.fixture
def study(tmp_path_factory, tmp_path):
    """A copy, while the original stays where the result recorded it."""
    return shutil.copytree(reported.study(tmp_path_factory), tmp_path / "copy")


@pytest.fixture
def lots(tmp_path_factory, tmp_path):
    return shutil.copytree(reported.lots(tmp_path_factory), tmp_path / "lots")


def change_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def test_a_report_needs_the_result_alone_and_replaces_nothing_unasked(lots, tmp_path):
    result = shutil.move(lots / "comparison.nc", tmp_path)
    for name, start in (("r.html", b"<!DOCTYPE html>"), ("r.PDF", b"%PDF")):
        (tmp_path / name).write_text("mine")
        refused = run("report", result, "--out", tmp_path / name)
        assert refused.exit_code == 2 and "--force" in refused.stderr and (tmp_path / name).read_text() == "mine"
        assert run("report", result, "--out", tmp_path / name, "--force").exit_code == 0
        assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("result", "out", "words"),
    [
        ("result.nc", "report.docx", ".html or .pdf"),
        ("result.nc", "absent/report.pdf", "does not exist"),
        ("fit.toml", "report.pdf", "not a result"),
    ],
)
def test_report_refuses(study, result, out, words):
    answer = run("report", study / result, "--out", study / out)
    assert answer.exit_code == 2 and words in answer.stderr and not (study / out).exists()


def test_an_untouched_result_passes(tmp_path_factory):
    answer = run("verify", reported.study(tmp_path_factory) / "result.nc")
    assert answer.exit_code == 0
    assert "Verified." in answer.stdout and "no signature" in answer.stdout


@pytest.mark.parametrize("name", ["beads/400V.fcs", "fit.toml"])
def test_one_changed_byte_of_an_input_fails_and_is_named(study, name):
    change_a_byte(study / name)
    status, faults = verified(study / "result.nc")
    assert status == 3 and [key for key in faults if faults[key] == "differs"] == [(study / name).name]


def test_one_changed_draw_fails_and_is_named(study):
    with h5py.File(study / "result.nc", "r+") as file:
        file["posterior/omega"][2, 17] *= 1 + 1e-12
    answer = run("verify", study / "result.nc")
    assert answer.exit_code == 3
    assert "NOT verified: result.nc" in answer.stdout and "posterior/omega" in answer.stdout


def test_a_file_cut_short_fails(study):
    (study / "result.nc").write_bytes((study / "result.nc").read_bytes()[:5000])
    assert verified(study / "result.nc") == (3, {"result.nc": "differs"})


def test_a_moved_folder_passes_even_with_a_new_file_in_it(tmp_path):
    (tmp_path / "old" / "beads").mkdir(parents=True)
    reported.write_run(tmp_path / "old/beads/a.fcs", 400, 0)
    cytobayes.fit(tmp_path / "old/beads", channel="FITC-A", engine="stanli", out=tmp_path / "old/result.nc")
    new = (tmp_path / "old").rename(tmp_path / "new")
    reported.write_run(new / "beads/b.fcs", 500, 1)
    assert verified(new / "result.nc") == (0, {})

    (new / "beads").rename(tmp_path / "archive")
    assert verified(new / "result.nc") == (3, {"a.fcs": "missing", "refit": "skipped"})
    assert verified(new / "result.nc", "--inputs", tmp_path) == (0, {})


def test_a_fit_of_data_in_memory_says_what_was_skipped(tmp_path):
    result = cytobayes.fit(cases.table(*cases.DIGITAL), engine="stanli", out=tmp_path / "result.nc")
    assert verified(tmp_path / "result.nc") == (0, {"table": "skipped"})
    with pytest.raises(cytobayes.InputError, match="Save it"):
        cytobayes.verify(result)


def test_a_comparison_is_verified_too(lots):
    assert verified(lots / "comparison.nc") == (0, {})
    change_a_byte(lots / "old.fcs")
    assert verified(lots / "comparison.nc") == (3, {"old.fcs": "differs", "refit": "skipped"})


def test_verify_refuses_what_is_no_result(study):
    assert run("verify", study / "fit.toml").exit_code == 2
    assert run("verify", study / "result.nc", "--inputs", study / "absent").exit_code == 2

"""Damaged results, moved inputs, full disks and interrupts."""

import errno
import faulthandler
import os
import shutil
import signal
import subprocess
import sys
import weakref

import h5py
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import cytobayes
from cytobayes.cli.main import commands
from cytobayes.io import netcdf
from cytobayes.io.output import atomic
from tests import cases, reported
from tests.conftest import ROOT
from tests.released.inputs import write_inputs


def run(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def study(tmp_path_factory, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(reported.study(tmp_path_factory), tmp_path / "copy"))
    return tmp_path / "copy"


def test_every_command_refuses_zeroed_draws(study):
    with h5py.File("result.nc") as file:
        start = file["posterior/sigma_v2"].id.get_offset()
    with (study / "result.nc").open("r+b") as stream:
        stream.seek(start)
        stream.write(bytes(4096))
    for command in (
        ["summary", "result.nc"],
        ["events", "result.nc", "beads/400V.fcs", "--out", "out.csv"],
        ["compare", "result.nc", "beads/400V.fcs"],
        ["report", "result.nc", "--out", "out.html"],
        ["identify", "result.nc"],
    ):
        answer = run(*command)
        assert answer.exit_code == 2 and "result.nc: it is damaged" in answer.stderr and not answer.stdout


def test_a_wiped_start_is_damage(study):
    (study / "result.nc").write_bytes(bytes(4096) + (study / "result.nc").read_bytes()[4096:])
    assert "it is damaged" in run("compare", "result.nc", "beads/400V.fcs").stderr


def test_a_heap_on_which_the_library_spins_is_refused(study):
    content = bytearray((study / "result.nc").read_bytes())
    heap = content.index(b"GCOL")  # with its first object's size zeroed, HDF5 never gets to the second
    content[heap + 16 : heap + 4096] = bytes(4080)
    (study / "result.nc").write_bytes(content)
    faulthandler.dump_traceback_later(300, exit=True, file=sys.__stderr__)  # or a failure would hang the suite
    try:
        with pytest.raises(cytobayes.InputError, match="damaged"):
            cytobayes.load("result.nc")
    finally:
        faulthandler.cancel_dump_traceback_later()


def test_a_copy_that_another_library_wrote_is_intact(study):
    with xr.open_datatree("result.nc") as tree:
        tree.to_netcdf("copy.nc", engine="h5netcdf")
    assert cytobayes.summary("copy.nc") == cytobayes.summary("result.nc")


def test_a_long_attribute_comes_back():
    attributes = {"long": "x" * 200_000, "short": "é", "number": 2**62}
    assert netcdf.from_bytes(netcdf.to_bytes({}, attributes)) == ({}, attributes)


@pytest.mark.parametrize("where", ["beads/400V.fcs", "400V.fcs", "../archive/400V.fcs"])
def test_an_input_is_protected_wherever_verify_would_find_it(study, where):
    (study.parent / "archive").mkdir()
    beads = (study / "beads/400V.fcs").rename(study / where)
    content = beads.read_bytes()
    answer = run("events", "result.nc", "beads/350V.fcs", "--out", where, "--force")
    assert answer.exit_code == 2 and "it is an input" in answer.stderr
    assert "it is an input" in run("compare", "result.nc", "beads/350V.fcs", "--out", where, "--force").stderr
    with pytest.raises(cytobayes.InputError, match="it is an input"):
        cytobayes.load("result.nc").save(where, force=True)
    assert beads.read_bytes() == content


def test_a_moved_result_that_is_saved_again_still_knows_its_inputs(tmp_path):
    (tmp_path / "old" / "beads").mkdir(parents=True)
    reported.write_run(tmp_path / "old/beads/a.fcs", 400, 0)
    cytobayes.fit(tmp_path / "old/beads", channel="FITC-A", engine="stanli", out=tmp_path / "old/result.nc")
    cytobayes.load((tmp_path / "old").rename(tmp_path / "new") / "result.nc").save(tmp_path / "result.nc")
    assert cytobayes.verify(tmp_path / "result.nc")


def interrupt_unheard():
    """Python drops whatever a finaliser raises."""
    weakref.finalize(np.zeros(1), signal.raise_signal, signal.SIGINT)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_an_interrupt_that_was_dropped_still_stops_and_keeps_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "out.nc") as temporary:
        interrupt_unheard()
        temporary.write_text("all of it")
    assert not list(tmp_path.iterdir()) and signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_so_does_one_that_was_dropped_before_the_writing(study, monkeypatch):
    def reading(content, original=netcdf.from_bytes):
        interrupt_unheard()
        return original(content)

    monkeypatch.setattr(netcdf, "from_bytes", reading)
    assert run("events", "result.nc", "beads/400V.fcs", "--out", "out.nc").exit_code == 130
    assert not (study / "out.nc").exists()


KERNEL = """
import resource, sys
from cytobayes.model import dual
if sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))  # every longer write then fails, as on a full disk
print(dual.exp(0j))
"""


@pytest.mark.skipif(os.name == "nt", reason="it needs a limit on the size of files")
def test_a_full_or_damaged_cache_stops_nothing(tmp_path):
    def kernel(*arguments):
        environment = os.environ | {"CYTOBAYES_CACHE": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", KERNEL, *arguments], env=environment, cwd=ROOT, capture_output=True
        )
        assert (done.stdout.strip(), done.stderr) == (b"(1+0j)", b"")
        return list(tmp_path.rglob("*.nb[ci]"))

    assert kernel("full") == []
    for path in (kept := kernel()):
        path.write_bytes(b"\x80\x05damaged")
    assert kept and all(b"damaged" not in path.read_bytes() for path in kernel())


def test_a_full_disk_elsewhere_is_named(study, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device", "/scratch/font.ttf")

    monkeypatch.setattr("cytobayes.io.results.checksum", full)
    answer = run("summary", "result.nc")
    assert answer.exit_code == 2 and "/scratch/font.ttf: the disk is full" in answer.stderr


@pytest.mark.parametrize(("code_page", "word"), [("cp1251", "Партия"), ("gbk", "批号"), ("cp932", "ロット")])
def test_a_config_in_another_code_page_gets_a_warning(tmp_path, code_page, word):
    cases.table(*cases.SYNTHETIC, 300).to_csv(tmp_path / "events.csv", index=False)
    config = tmp_path / "fit.toml"
    config.write_text(f"inputs = 'events.csv'\nengine = 'stanli'\n[beads]\nlot = '{word}'\n", encoding=code_page)
    assert "assumed_code_page" in [warning.code for warning in cytobayes.fit(config, out=tmp_path / "fit.nc").warnings]
    assert cytobayes.verify(tmp_path / "fit.nc")
    config.write_text(f"inputs = '{word}.fcs'\n", encoding=code_page)
    for command in (
        ["fit", config],
        ["compare", config, config],
        ["identify", config],
        ["batch", config, "--out", tmp_path],
    ):
        answer = run(*command)
        assert answer.exit_code == 2 and "code page" in answer.stderr, command


def test_the_installed_command_runs_beside_dask(tmp_path):
    """Through `main`, which sets the process up, in a process of its own."""
    write_inputs(tmp_path)
    for command in ("fit fit.toml --out fit.nc", "events fit.nc 450V.fcs --out events.nc"):
        subprocess.run([sys.executable, "-m", "cytobayes", *command.split()], cwd=tmp_path, check=True)
    with xr.open_dataset(tmp_path / "events.nc") as events:
        assert events.sizes["event"] == 1500

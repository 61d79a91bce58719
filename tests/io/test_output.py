import csv
import errno
import hashlib
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cytobayes.errors import InputError
from cytobayes.io.output import atomic, check_output, guarded, sha256, unguarded, write_csv
from cytobayes.io.tables import read_table
from cytobayes.io.text import value
from cytobayes.model.intervals import Range


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "résultat 1.csv"
    path.write_text("old")
    return path


def test_an_existing_file_needs_force(old):
    with pytest.raises(InputError, match="--force"):
        check_output(old, False)
    with atomic(old, force=True) as temporary:
        assert temporary.suffix == ".csv"
        temporary.write_text("new")
    assert [path.read_text() for path in old.parent.iterdir()] == ["new"]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_never_replaced_under_any_name(old, link):
    link(old, old.with_name("alias.csv"))
    with pytest.raises(InputError, match="is an input"):
        check_output(old.with_name("alias.csv"), True, [old.with_name("absent"), old])


def test_a_folder_of_inputs_protects_its_fcs_files(old):
    old.with_name("beads.fcs").write_text("FCS3.0")
    check_output(old, True, [old.parent])
    with pytest.raises(InputError, match="is an input"):
        check_output(old.with_name("beads.fcs"), True, [old.parent])


def test_places_that_cannot_be_written(tmp_path, monkeypatch):
    for path, cause in (
        (tmp_path / "no" / "a.nc", "does not exist"),
        (tmp_path, "folder"),
        (tmp_path / ("x" * 300), ""),
    ):
        with pytest.raises(InputError, match=cause or "could not be written"), atomic(path, True):
            pass
    monkeypatch.setattr(os, "access", lambda *_: False)  # the superuser can write anywhere
    with pytest.raises(InputError, match="read-only"):
        check_output(tmp_path / "a.nc", True)


@pytest.mark.parametrize(
    ("fault", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "Disk full"), InputError)]
)
def test_a_failed_write_leaves_things_as_they_were(old, fault, raised):
    with pytest.raises(raised), atomic(old, force=True) as temporary:
        temporary.write_text("half")
        raise fault
    assert [path.read_text() for path in old.parent.iterdir()] == ["old"]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(InputError, match="exists"), atomic(tmp_path / "a.nc"):
        (tmp_path / "a.nc").write_text("theirs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_permissions_are_those_of_any_new_file(old):
    with atomic(old.with_name("new.csv")) as temporary:
        temporary.write_text("new")
    assert old.with_name("new.csv").stat().st_mode == old.stat().st_mode


def test_csv_keeps_text_as_text_and_numbers_exact(tmp_path):
    runs = ["=1+1", "+a", "-80 °C", "@x", "'=quoted", 'a,"b"', "NA", "007"]
    frame = pd.DataFrame({"=FL1": np.random.default_rng(0).normal(size=8), "run": runs, "note": [None, ""] * 4})
    frame["gap"] = np.nan
    write_csv((frame[:3], frame[:0], frame[3:]), tmp_path / "out.csv")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text("utf-8").splitlines())
    assert header == ["'=FL1", "run", "note", "gap"]
    assert all(row[1][0] not in "=+-@" and row[2:] == ["", ""] for row in rows)
    assert [float(row[0]) for row in rows] == frame["=FL1"].tolist()
    table = read_table(tmp_path / "out.csv", "=FL1")
    assert (table.run.tolist(), table.signal.tolist()) == (runs, frame["=FL1"].tolist())


@given(st.text("'=-+@ \ta"))
def test_guarding_can_be_undone(text):
    assert unguarded(guarded(text)) == text
    assert not guarded(text).lstrip().startswith(tuple("=+-@"))


def test_sha256(old):
    assert sha256(old) == hashlib.sha256(b"old").hexdigest()


def test_a_range_may_be_open_above_a_negative_limit():
    assert value(Range(-43.4)) == "above -43"

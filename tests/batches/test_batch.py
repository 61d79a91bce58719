import html
import json
import re
import shutil
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cytobayes
from cytobayes.batches import fit_group
from cytobayes.batches.output_folder import lock_folder
from cytobayes.cli.main import commands
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.progress import watch_progress
from tests.batches.days import LABELS, QUICK, TRUTH, day, write_day

MARKUP = "=1+1 <script>alert($x$)</script>"


@pytest.fixture
def copy(lab, tmp_path):
    return shutil.copytree(lab, tmp_path / "moved")


@pytest.fixture(scope="module")
def history(tmp_path_factory, here):
    """Eight days, the last four with 15 % less gain, and three files that cannot be fitted."""
    home = tmp_path_factory.mktemp("history")
    for number in range(8):
        write_day(home / f"{MARKUP[:4]} {7 - number}.fcs", number, 1 - 0.15 * (number >= 4), CYT=MARKUP)
    (home / "cut.fcs").write_bytes((home / "=1+1 0.fcs").read_bytes()[:5000])
    (home / "empty.fcs").touch()
    cells = dict(zip(("FSC-A", "SSC-A", "FITC-A"), np.random.default_rng(1).lognormal(7, 1, (3, 3000)), strict=True))
    write_fcs(home / "cells.fcs", cells, keywords={"$CYT": MARKUP})
    return cytobayes.batch({"inputs": home, "channel": "FITC-A", **QUICK}, home / "out", executor=here)


def test_a_planted_change_is_marked_on_its_day_alone(history):
    (move,) = history.moved
    assert (move["acquired"][:10], move["quantities"]["brightness"]) == (day(4), "step")
    assert history.table.query("quantity == 'brightness'")["change_percent"].sum() == pytest.approx(-15, abs=0.5)


def test_the_charted_figures_are_the_true_ones(history):
    gain = np.repeat([1, 0.85], 4)
    truth = dict(zip(("c0", "c1", "c2"), TRUTH.coefficients(gain), strict=True))
    for name, values in (truth | {"brightness": TRUTH.mean(LABELS[3], gain)}).items():
        rows = history.table[history.table["quantity"] == name]
        assert ((rows["lower"] < values) & (values < rows["upper"])).sum() >= 6, name
        assert not ((rows["lower"] < 2 * values) & (2 * values < rows["upper"])).any(), name


def test_what_the_data_leave_open_has_a_range_and_no_value(history):
    rows = history.table[history.table["quantity"] == "sigma_s2"]
    assert set(rows["status"]) == {"bounded"}
    assert rows[["mean", "sd", "median", "series"]].isna().all(axis=None)
    assert (rows["upper"] > TRUTH.sigma_s2).all()


def test_bad_files_are_reported_and_stop_nothing(history):
    assert (history.fitted, history.passed) == (8, True)
    named = [re.search(r"\w+\.fcs", str(problem))[0] for problem in history.problems]
    assert sorted(named) == ["cells.fcs", "cut.fcs", "empty.fcs"]


def test_users_text_stays_text(history):
    table = pd.read_csv(history.out / "table.csv")
    assert set(table["instrument"]) == {"'" + MARKUP}
    assert table["group"].str.startswith("'=").all()
    page = (history.out / "charts.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert html.escape(MARKUP) in page
    assert "cut.fcs" in page
    assert "from this day on" in page
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"#]+)', page)} == {"data:"}


def test_a_result_is_like_any_fit(lab):
    table = pd.read_csv(lab / "out/table.csv").query(f"group == '{day(1)}.fcs'").set_index("quantity")
    path = lab / "out" / table["result"].iloc[0]
    saved = cytobayes.load(path)
    assert cytobayes.verify(path).passed
    assert cytobayes.fit(**saved.record.settings).posterior.equals(saved.posterior)
    assert table.loc["c1", "median"] == pytest.approx(saved.summary()["runs"][0]["c1"]["median"])
    limit = cytobayes.limits(saved)["detection"] / saved.posterior["c"].sel(population=table.loc["c1", "peak"])
    assert table.loc["detection_limit", "median"] == pytest.approx(100 * float(limit.median()))


def test_a_group_is_gated_once_and_gives_a_point_for_each_setting(tmp_path, here, monkeypatch):
    gated, prepare = [], fit_group.prepare
    monkeypatch.setattr(
        fit_group, "prepare", lambda source, config: gated.append(source.name) or prepare(source, config)
    )
    write_day(tmp_path / "low.fcs", 0)
    write_day(tmp_path / "high.fcs", 0, gain=4, setting=480)
    assigned = {"values": [5 * label for label in LABELS[1:]], "unit": "MEFL", "includes_autofluorescence": False}
    config = {"inputs": tmp_path, "group_by": "day", "per_channel": {"FITC-A": {"assigned": assigned}}, **QUICK}
    table = cytobayes.batch(config, tmp_path / "out", executor=here).table
    assert sorted(gated) == ["high.fcs", "low.fcs"]
    bright = table[table["quantity"] == "brightness"]
    assert bright[["channel", "setting"]].values.tolist() == [[c, s] for c in ("FITC-A", "PE-A") for s in (400, 480)]
    assert bright["median"].tolist() == pytest.approx([4008, 4 * 4008, 2408, 4 * 2408], rel=0.01)
    limits = table[table["quantity"] == "detection_limit"]
    assert limits["unit"].tolist() == ["MEFL"] * 2 + ["% of peak 3"] * 2
    assert limits["median"].iloc[0] / limits["median"].iloc[2] == pytest.approx(5 * 2400 / 100, rel=0.15)


def test_a_second_run_redoes_only_what_changed(lab, copy, here):
    def counts():
        done = cytobayes.batch(copy / "batch.toml", copy / "out", executor=here)
        return done.fitted, done.reused

    (copy / "beads" / f"{day(0)}.fcs").touch()
    (copy / "batch.toml").write_text("drift = 0.02\n" + (copy / "batch.toml").read_text())
    assert counts() == (0, 3)
    assert (copy / "out/table.csv").read_bytes() == (lab / "out/table.csv").read_bytes()
    write_day(copy / "beads" / f"{day(0)}.fcs", 0, gain=2)
    next(copy.glob(f"out/results/*/{day(1)}/*.nc")).unlink()
    assert counts() == (2, 1)
    for number in (1, 2):
        (copy / "beads" / f"{day(number)}.fcs").unlink()
    (copy / "batch.toml").write_text((copy / "batch.toml").read_text().replace('"fitc-a"', '"FITC-A", "PE-A"'))
    assert counts() == (1, 1)
    assert len(list(copy.glob("out/results/*/*/*.nc"))) == 4


@pytest.mark.parametrize("change", ["option", "version"])
def test_other_options_or_another_version_fit_again(copy, here, monkeypatch, change):
    extra = f'exclude = ["{day(0)}.fcs", "{day(1)}.fcs"]\n' + ("seed = 2\n" if change == "option" else "")
    (copy / "batch.toml").write_text(extra + (copy / "batch.toml").read_text())
    for module in ("resume", "fit_group") if change == "version" else ():
        monkeypatch.setattr(f"cytobayes.batches.{module}.__version__", "99")
    assert cytobayes.batch(copy / "batch.toml", copy / "out", executor=here).fitted == 1


def test_a_file_that_it_did_not_write_is_never_replaced(copy, here):
    result, table = next(copy.glob(f"out/results/*/{day(1)}/*.nc")), copy / "out/table.csv"
    result.write_text("mine")
    done = cytobayes.batch(copy / "batch.toml", copy / "out", executor=here)
    assert (result.read_text(), done.reused, done.passed) == ("mine", 2, False)
    assert "did not write it" in done.problems[0].message
    table.write_text(edited := table.read_text() + "my note")
    with pytest.raises(cytobayes.InputError, match=r"table\.csv.*changed since"):
        cytobayes.batch(copy / "batch.toml", copy / "out", executor=here)
    assert table.read_text() == edited


def test_a_detector_that_goes_dark_does_not_just_drop_out(tmp_path, here):
    for number in range(3):
        write_day(tmp_path / f"{number}.fcs", number, others={"PE-A": 0.6 * (number < 2)})
    # Too many peaks are asked for, so that no time goes on sampling.
    config = {"inputs": tmp_path, "peaks": 9}
    with pytest.raises(cytobayes.InputError, match="none of its files could be fitted"):
        cytobayes.batch(config, tmp_path / "out", executor=here)
    assert "2.fcs, PE-A: it shows no bead peaks" in (tmp_path / "out/charts.html").read_text(encoding="utf-8")


def test_progress_counts_the_files_and_the_groups_left_to_fit(copy, here):
    for number in (0, 2):
        next(copy.glob(f"out/results/*/{day(number)}/*.nc")).unlink()
    seen = []
    with watch_progress(seen.append):
        cytobayes.batch(copy / "batch.toml", copy / "out", executor=here)
    fitting = [(one.done, one.total, one.finished) for one in seen if one.description == "Fitting groups"]
    assert fitting == [(0, 2, False), (1, 2, False), (2, 2, False), (2, 2, True)]
    assert [one.done for one in seen if one.description == "Reading the files" and one.finished] == [3]


def test_results_stay_the_batchs_own_when_its_notes_are_lost(lab, copy, here):
    damaged, missing, _ = copy.glob("out/.cytobayes/groups/*.json")
    damaged.write_text(damaged.read_text().replace('"key"', '"other"'))
    missing.unlink()
    done = cytobayes.batch(copy / "batch.toml", copy / "out", executor=here)
    assert (done.fitted, done.reused, done.problems) == (2, 1, [])
    assert (copy / "out/table.csv").read_bytes() == (lab / "out/table.csv").read_bytes()


@pytest.mark.parametrize(("key", "tried_again"), [("engine_failed-batch", True), ("no_such_file", False)])
def test_a_failed_engine_is_tried_again_and_refused_input_is_not(copy, here, monkeypatch, key, tried_again):
    def refuse(*_, **__):
        raise cytobayes.InputError.of(key, "engine room.fcs", failures="it did not start")

    next(copy.glob("out/results/*/*/*.nc")).unlink()
    with monkeypatch.context() as patch:
        patch.setattr(fit_group, "calibrate", refuse)
        (problem,) = cytobayes.batch(copy / "batch.toml", copy / "out", executor=here).problems
    assert problem.unfinished == tried_again
    assert cytobayes.batch(copy / "batch.toml", copy / "out", executor=here).fitted == int(tried_again)


def test_two_batches_do_not_share_a_folder(copy):
    with ExitStack() as stack:
        lock_folder(copy / "out", stack)
        with pytest.raises(cytobayes.InputError, match="another batch"):
            cytobayes.batch(copy / "batch.toml", copy / "out")


def test_the_command_prints_one_object_and_warns(copy):
    (copy / "beads/bad.fcs").write_text("no")
    ran = CliRunner().invoke(commands, ["batch", str(copy / "batch.toml"), "--out", str(copy / "out"), "--json"])
    summary = json.loads(ran.stdout)
    assert (ran.exit_code, summary["fitted"], summary["reused"], len(summary["results"])) == (0, 0, 3, 3)
    assert summary["problems"][0]["file"].endswith("bad.fcs")
    assert "bad.fcs" in ran.stderr

"""Results that were edited and given a new checksum, and reports that were edited."""

import copy
import io
import re
import shutil
from dataclasses import replace

import numpy as np
import pypdf
import pytest

import cytobayes
from cytobayes.io.results import read_result, result_bytes
from cytobayes.reporting import render
from cytobayes.verification import corrections
from tests import cases, reported
from tests.released.inputs import write_inputs
from tests.released.test_released import FORMAT_1


@pytest.fixture
def study(tmp_path_factory, tmp_path):
    return shutil.copytree(reported.study(tmp_path_factory), tmp_path / "copy")


@pytest.fixture
def released(tmp_path):
    write_inputs(tmp_path)
    return shutil.copy(FORMAT_1 / "assigned.nc", tmp_path / "result.nc")


def rewrite(path, *edits):
    groups, record = copy.deepcopy(read_result(path))
    for edit in edits:
        edit(groups, record)
    path.write_bytes(result_bytes(groups, record))
    return path


def faults(path, **options):
    return " ".join(f"{check.check}: {check.message}" for check in cytobayes.verify(path, **options).faults)


def reseed(groups, record):
    """The refit then has other draws, as it has on another machine."""
    record["seed"] = record["settings"]["seed"] = 77


def clip(groups, record):
    draws = groups["posterior"]["sigma_v2"].values
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975])
    draws[:] = draws.clip(middle + 0.7 * (low - middle), middle + 0.7 * (high - middle))


def shift(groups, record):
    groups["posterior"]["omega"] += 0.5 * groups["posterior"]["omega"].std()


def close_the_ridge(groups, record):
    groups["ridge"]["sigma_s2"][:] = groups["posterior"]["sigma_s2"].median()


def move_a_peak(groups, record):
    record["found"]["peaks"][7]["mean"] *= 1.01


EDITS = {
    "the status of k_a": lambda groups, record: record.update(status=dict.fromkeys(record["status"], "identified")),
    "sigma_v2": clip,
    "omega": shift,
    "sigma_s2": close_the_ridge,
    "the peaks": move_a_peak,
    "beads.lot": lambda groups, record: record["settings"]["beads"].update(lot="ZZ99"),
    "lab.approved": lambda groups, record: record["settings"]["lab"].update(approved="yes"),
    "the advice": lambda groups, record: record["advice"].clear(),
    "the assumptions": lambda groups, record: record["assumptions"].clear(),
    "the runs": lambda groups, record: record["found"]["runs"][0].update(serial="other"),
    "the unit": lambda groups, record: record.update(unit="MEFL"),
    "the diagnostics": lambda groups, record: record["diagnostics"].update(ess_bulk_min=9e4),
    "damaged, cut short or edited": lambda groups, record: record.pop("versions"),
    "do not fit together": lambda groups, record: record["versions"].clear(),
}


@pytest.mark.parametrize("named", EDITS)
def test_an_edit_fails_and_is_named(study, named):
    assert named in faults(rewrite(study / "result.nc", EDITS[named]))


def test_other_draws_alone_pass_and_hide_no_edit(study):
    assert faults(rewrite(study / "result.nc", reseed)) == ""
    for names in (list(EDITS)[:4], list(EDITS)[4:-2]):
        found = faults(rewrite(shutil.copy(study / "result.nc", study / "edited.nc"), *map(EDITS.get, names[1:])))
        assert [name for name in names[1:] if name not in found] == [] and "Monte Carlo" in found
    assert faults(rewrite(study / "result.nc", shift)).endswith("in omega.")  # and in nothing else


@pytest.mark.parametrize("others", [[], [reseed]])
def test_deleted_warnings_fail(tmp_path, others):
    cases.table(*cases.DIM).to_csv(tmp_path / "dim.csv", index=False)
    result = cytobayes.fit(tmp_path / "dim.csv", engine="stanli", baseline="kept", out=tmp_path / "result.nc")
    assert "approximation" in [warning.code for warning in result.warnings]
    found = faults(rewrite(tmp_path / "result.nc", lambda groups, record: record["warnings"].clear(), *others))
    assert "the warning approximation" in found


@pytest.mark.parametrize("others", [[], [reseed]])
def test_a_failed_fit_relabelled_as_passed_fails(study, others):
    path = study / "failed.nc"
    assert not cytobayes.fit(study / "fit.toml", sampler={"draws": 20, "chains": 2}, out=path).passed
    assert faults(path) == ""

    def relabel(groups, record):
        record["diagnostics"].update(passed=True, rhat_max=1.001, ess_bulk_min=2000.0, ess_tail_min=2000.0)
        record["warnings"] = [warning for warning in record["warnings"] if warning["code"] != "diagnostics_failed"]

    assert "the diagnostics" in faults(rewrite(path, relabel, *others))


def test_an_option_may_override_the_config(study):
    cytobayes.fit(study / "fit.toml", beads={"lot": "CD02"}, engine="auto", subsample=9000, out=study / "own.nc")
    assert faults(study / "own.nc") == ""


def test_a_fit_of_data_in_memory_meets_its_conflicts_again(tmp_path):
    table = cases.table(*cases.DIGITAL, background=True)
    table.loc[table["run"] == "dark 4", "signal"] *= 3
    result = cytobayes.fit(table, engine="stanli", subsample=20_000, out=tmp_path / "result.nc")
    assert "background_conflict" in [warning.code for warning in result.warnings]
    assert faults(tmp_path / "result.nc") == ""


def test_an_edited_comparison_fails(tmp_path_factory, tmp_path):
    path = shutil.copytree(reported.lots(tmp_path_factory), tmp_path / "lots") / "comparison.nc"
    assert faults(rewrite(path, reseed)) == ""
    found = faults(rewrite(path, lambda groups, record: record["margins"].update(brightness=0.5)))
    assert found.endswith("in the margins.")


@pytest.mark.parametrize("named", ["the status of k_a", "sigma_v2", "beads.lot"])
def test_an_edit_of_an_earlier_version_is_not_put_down_to_the_software(released, named):
    verification = cytobayes.verify(rewrite(released, EDITS[named]))
    assert named in verification.faults[0].message and not any(check.corrected for check in verification.checks)


def test_a_correction_that_leaves_the_figures_passes_with_a_warning(released):
    rewrite(released, lambda groups, record: record["found"]["runs"][0].update(acquired="2015-03-24T00:00:00"))
    verification = cytobayes.verify(released)
    assert verification.passed and [warning["code"] for warning in verification.warnings] == ["software_corrected"]


def test_a_correction_of_the_peaks_is_told_from_a_changed_file(released, monkeypatch):
    from cytobayes.verification import refit

    def corrected(*arguments, **options):
        found, inputs = original(*arguments, **options)
        return replace(found, peaks=tuple(replace(peak, variance=1.5 * peak.variance) for peak in found.peaks)), inputs

    original = refit.find_peaks
    monkeypatch.setattr(refit, "find_peaks", corrected)
    listed = corrections.Correction(cytobayes.__version__, frozenset({"peaks"}), True, "peaks are wider")
    monkeypatch.setattr(corrections, "CORRECTIONS", (*corrections.CORRECTIONS, listed))
    (fault,) = cytobayes.verify(released).faults
    assert fault.corrected and "peaks are wider" in fault.message
    (fault,) = cytobayes.verify(rewrite(released, shift)).faults
    assert not fault.corrected and "omega" in fault.message


@pytest.fixture
def lots(tmp_path_factory, tmp_path):
    return shutil.copytree(reported.lots(tmp_path_factory), tmp_path / "lots")


def test_an_html_report_with_one_figure_changed_fails(study):
    page = cytobayes.report(study / "result.nc", study / "report.html")
    renamed = (study / "result.nc").rename(study / "filed 2026.nc")
    assert faults(renamed, report=page) == ""
    text = page.read_text(encoding="utf-8")
    cell = re.search(r'Classical Q.*?<td class="number">[\d.]*(\d)', text)
    page.write_text(text[: cell.start(1)] + str(9 - int(cell[1])) + text[cell.end(1) :], encoding="utf-8")
    assert re.match(r"report: .*Classical Q", faults(renamed, report=page))


def test_a_pdf_report_with_one_figure_changed_fails(lots, monkeypatch):
    result = lots / "comparison.nc"
    filed = cytobayes.report(result, lots / "report.pdf")
    resaved = io.BytesIO()
    pypdf.PdfWriter(clone_from=filed).write(resaved)
    filed.write_bytes(resaved.getvalue())
    assert faults(result, report=filed) == ""
    with monkeypatch.context() as patch:
        plain = render.plain
        patch.setattr(render, "plain", lambda document: eval(repr(plain(document)).replace("'2500'", "'2600'")))
        cytobayes.report(result, filed, force=True)
    assert "it has “2600” for “2500”" in faults(result, report=filed)


def test_a_report_made_in_memory_passes_and_another_results_does_not(lots, study):
    page = cytobayes.report(replace(cytobayes.load(lots / "comparison.nc"), path=None), lots / "report.html")
    assert faults(lots / "comparison.nc", report=page) == ""
    assert "not this result's report" in faults(study / "result.nc", report=page)
    with pytest.raises(cytobayes.InputError, match="not a cytobayes report"):
        cytobayes.verify(study / "result.nc", report=study / "fit.toml")

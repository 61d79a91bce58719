"""Several detectors in one fit: its channels, its file, and its verification."""

import json
import os
import time
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import cytobayes
from cytobayes import InputError
from cytobayes.api.executors import side_by_side
from cytobayes.api.instrument import detector_peaks, fit_instrument
from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.io.schema import Config
from cytobayes.verification.agreement import LIMIT, distances

ODD_NAME = "488/530 <b>-A"


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    """A real run with two detectors, one of them under a name that netCDF forbids, and one that shows only noise."""
    folder, file = tmp_path_factory.mktemp("instrument"), read_fcs(data / "lsrii-sweep/400V.fcs")
    columns = {name: file.column(file.find(name)) for name in ("FSC-A", "SSC-A", "FITC-A", "PE-A")}
    columns[ODD_NAME] = columns.pop("PE-A")
    columns |= {"FITC-H": 0.9 * columns["FITC-A"], "APC-A": np.random.default_rng(0).normal(0, 20, file.events)}
    write_fcs(folder / "beads.fcs", columns)
    cytobayes.fit(folder / "beads.fcs", engine="stanli", lab={"site": "here"}, out=folder / "all.nc")
    return folder


@pytest.fixture(scope="module")
def instrument(folder):
    return cytobayes.load(folder / "all.nc")


def test_each_detector_is_fitted_by_its_area_or_listed_with_the_reason(instrument):
    assert list(instrument) == ["FITC-A", ODD_NAME] and instrument.passed
    assert instrument.left_out == {"APC-A": "it shows fewer than 3 bead peaks"}
    summary = json.loads(json.dumps(instrument.summary(), allow_nan=False))
    assert summary["kind"] == "instrument" and {"left_out", "shared", "warnings"} <= summary.keys()
    assert summary["channels"]["FITC-A"]["parameters"] == instrument["fitc-a"].summary()["parameters"]
    assert [line.split("  ")[0] for line in repr(instrument).splitlines()[3:5]] == list(instrument)
    with pytest.raises(InputError, match="left out, as it shows fewer"):
        instrument["APC-A"]


def test_a_channel_agrees_with_its_own_fit(folder, instrument):
    alone = cytobayes.fit(folder / "beads.fcs", channel="FITC-A", engine="stanli", seed=5).posterior
    names = ["c", "sigma_v2", "linear", "blank", "k_a", "omega"]
    gaps = [max(d for _, d in distances(instrument[name].posterior[names], alone[names])) for name in instrument]
    assert gaps[0] < LIMIT < gaps[1]


def test_the_draws_do_not_depend_on_the_cores_and_survive_their_file(folder, instrument):
    again = fit_instrument(Config(inputs=[folder / "beads.fcs"], engine="stanli"), cores=1)
    assert again.groups.keys() == instrument.groups.keys()
    assert all(group.identical(instrument.groups[name]) for name, group in again.groups.items())


def test_its_channels_open_in_xarray_and_arviz(folder, instrument):
    with xr.open_datatree(folder / "all.nc") as tree:
        assert np.array_equal(tree["FITC-A/posterior"]["c"], instrument["FITC-A"].posterior["c"])
    assert instrument[ODD_NAME].to_arviz().posterior["sigma_v2"].shape == (4, 1000)
    with pytest.raises(InputError, match="several channels"):
        instrument.to_arviz()


def test_verify_passes_it_and_names_an_edited_channel(folder, instrument):
    assert cytobayes.verify(folder / "all.nc").passed
    posterior = instrument.groups["FITC-A/posterior"]
    edited = instrument.groups | {"FITC-A/posterior": posterior.assign(sigma_v2=0.9 * posterior["sigma_v2"])}
    replace(instrument, groups=edited).save(folder / "edited.nc")
    verification = cytobayes.verify(folder / "edited.nc")
    assert not verification.passed and "sigma_v2 in FITC-A" in repr(verification).replace("\n  ", " ")


def test_a_channel_that_was_saved_by_itself_verifies(folder, instrument):
    instrument["FITC-A"].save(folder / "one.nc")
    assert cytobayes.load(folder / "one.nc").record.channel == "FITC-A"
    assert cytobayes.verify(folder / "one.nc").passed


def test_channels_are_picked_and_what_has_one_detectors_unit_is_refused(folder, data):
    found = detector_peaks(Config(inputs=[folder / "beads.fcs"], channels=["fitc-h", "APC-A"]))
    assert list(found.peak_sets) == ["FITC-H"] and "noise" in found.left_out["APC-A"]
    for options, cause in [
        ({"channels": ["FITC-A", "none"]}, "no channel 'none'"),
        ({"channel": "FITC-A", "channels": ["PE-A"]}, "not both"),
        ({"outside": {"omega": 300}}, "omega under"),
    ]:
        with pytest.raises(InputError, match=cause):
            cytobayes.fit(folder / "beads.fcs", **options)
    with pytest.raises(InputError, match="one population"):
        cytobayes.fit(data / "faults/one-peak-daily-qc.fcs")


def test_a_task_whose_process_dies_is_done_here(tmp_path):
    here, died = os.getpid(), tmp_path / "died"

    def square(number):
        if os.getpid() != here:
            died.touch()
            os._exit(1)
        deadline = time.time() + 120
        while not died.exists() and time.time() < deadline:
            time.sleep(0.05)
        return number**2

    with side_by_side(square, 2) as share_out:
        assert share_out([1, 2, 3], lambda: None) == [1, 4, 9]
    assert died.exists()

"""Whole fits of real files, against the reference values that come with them."""

import json

import numpy as np
import pytest

import cytobayes

DETECTORS = ["Pacific Blue-A", "AmCyan-A", "PE-A", "PE-Texas Red-A", "PerCP-Cy5-5-A"]


def fit(inputs, channel="FITC-A", **options):
    result = cytobayes.fit(inputs, channel=channel, engine="stanli", **options)
    assert result.passed, result.warnings
    return result.summary()


def four(data):
    return [data / f"lsrii-sweep/{volts}V.fcs" for volts in (300, 400, 500, 600)]


@pytest.fixture(scope="module")
def sweep(data):
    return fit(four(data))


def test_the_sweep_meets_its_reference_values(sweep):
    gains = np.array([run["gain"]["mean"] for run in sweep["runs"]])
    assert gains / gains[1] == pytest.approx([0.112, 1, 5.60, 23.2], rel=0.03)
    means = [peak["model_mean"] for peak in sweep["peaks"] if peak["run"] == "400V.fcs"]
    assert means == pytest.approx([8.1, 155, 412, 1250, 3187, 8918, 25563, 53839], rel=0.02, abs=4)
    assert sweep["parameters"]["sigma_v2"]["mean"] == pytest.approx(0.0005, rel=0.25)
    assert sweep["parameters"]["omega"]["mean"] == pytest.approx(316, rel=0.25)
    assert np.median([abs(p["model_sd"] / p["sd"] - 1) for p in sweep["peaks"] if p["used"]]) < 0.06
    assert "identified" not in {sweep["parameters"][name]["status"] for name in ("k_a", "B", "sigma_s2", "sigma_t2")}


def test_the_full_model_agrees_on_the_sweep(data, sweep):
    full = fit(four(data), model="full", sampler={"warmup": 200, "draws": 500})
    for name in ["sigma_v2", *(f"c[{j}]" for j in range(1, 8))]:
        one, other = full["parameters"][name], sweep["parameters"][name]
        assert one["lower"] < other["upper"] and other["lower"] < one["upper"]
        assert 0.7 < one["sd"] / other["sd"] < 1.4


@pytest.mark.parametrize("channel", DETECTORS)
def test_every_detector_passes(data, channel):
    assert fit(four(data), channel)["parameters"]["c[3]"]["status"] == "identified"


def test_the_whole_folder_says_what_it_left_out(data, sweep):
    whole = fit(data / "lsrii-sweep")
    assert [run["name"] for run in whole["runs"]] == [f"{volts}V.fcs" for volts in range(100, 1001, 100)]
    assert whole["runs"][0]["gain"] is None and whole["runs"][0]["reason"]
    assert all(peak["used"] != bool(peak["reason"]) for peak in whole["peaks"])
    ratios = [found["parameters"]["c[4]"]["mean"] / found["parameters"]["c[2]"]["mean"] for found in (whole, sweep)]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.02)


@pytest.mark.parametrize("part", range(4))
def test_every_bead_file_fits_with_its_channel_alone(data, part):
    expected = json.loads((data / "expected.json").read_text())
    for name, entry in [item for item in expected.items() if "tall_peaks" in item[1]][part::4]:
        found = fit(data / name, entry["channel"])
        means = np.array([peak["mean"] for peak in found["peaks"]], float)
        assert max(np.nanmin(np.abs(means / tall - 1)) for tall in entry["tall_peaks"]) < 0.03, name
        assert found["parameters"]["omega"]["status"] != "identified"


def test_flowqbs_coefficients_and_its_led_slope(data):
    folder = data / "stanford-lsrii"
    alone = fit(folder / "beads.fcs")
    assert [alone["runs"][0][name]["mean"] for name in ("c0", "c1")] == pytest.approx([228.4, 1.181], rel=0.15)
    assert alone["gate_sensitivity"]["tighter"] < 1.585e-4 < alone["gate_sensitivity"]["looser"]
    assert alone["parameters"]["sigma_s2"]["status"] == "bounded"
    joined = fit(folder / "beads.fcs", led=folder / "led", background=folder / "background.fcs")
    assert joined["parameters"]["sigma_s2"]["status"] == "identified"
    assert joined["parameters"]["sigma_s2"]["mean"] == pytest.approx(1.103, rel=0.05)
    assert "background_conflict" in {warning["code"] for warning in joined["warnings"]}


def test_runs_from_two_instruments_are_refused(data):
    with pytest.raises(cytobayes.InputError, match="instrument"):
        fit([data / "lsrii-sweep/400V.fcs", data / "stanford-lsrii/beads.fcs"])


@pytest.mark.parametrize("name", ["lsrii-sweep/400V.fcs", "stanford-lsrii/beads.fcs"])
def test_a_clean_run_gets_no_warning(data, name):
    assert cytobayes.fit(data / name, channel="FITC-A", engine="stanli").warnings == ()


def test_a_height_channel_is_blamed_and_not_the_lot(data):
    result = cytobayes.fit(data / "stanford-lsrii/beads.fcs", channel="APC-H", engine="stanli")
    said = {notice.code: notice.message for notice in result.warnings}
    assert "Fit the area, APC-A" in said["height_channel"]
    assert not any("lot" in message for message in said.values())


@pytest.mark.parametrize("data_set", [1, 2])
def test_blood_with_counting_beads_is_no_bead_set(data, data_set):
    """In the second data set, the debris alone shows three peaks."""
    with pytest.raises(cytobayes.InputError, match="these are cells"):
        cytobayes.fit(data / "faults/fc500.LMD", data_set=data_set)

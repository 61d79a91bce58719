"""Each fault is named with its file."""

import shutil

import numpy as np
import pandas as pd
import pytest

import cytobayes
from cytobayes import InputError
from tests.panels import columns_of, controls_of, rewritten


def refusal(*arguments, function=cytobayes.panel, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    assert caught.value.remedy
    return caught.value.code, caught.value.source.rpartition("/")[2]


def codes(answer):
    return [notice.code for notice in answer.warnings]


@pytest.mark.parametrize("with_unstained", [True, False])
def test_a_control_that_is_too_dim_or_saturated(bench, tmp_path, with_unstained):
    unstained = bench.unstained if with_unstained else None

    def files(**stain):
        return bench.files | {"dye2": bench.write(tmp_path / "odd.fcs", bench.columns(bench.stained(1, **stain)))}

    assert refusal(files(level=15), unstained=unstained) == ("dim_control", "odd.fcs")
    assert refusal([bench.unstained]) == ("no_negatives", "unstained.fcs")
    assert codes(cytobayes.panel(files(level=300, spread=0.2), unstained=unstained)) == ["dim_control"]
    assert refusal(files(level=600_000), unstained=unstained) == ("saturated_control", "odd.fcs")
    some = cytobayes.panel(files(level=160_000), unstained=unstained)
    assert codes(some) == ["saturated_control"]
    assert some.arrays["spillover"].values == pytest.approx(bench.spillover, abs=0.002)


def test_a_control_with_no_negatives_borrows_those_of_the_others(bench, tmp_path):
    files = bench.files | {"dye2": bench.write(tmp_path / "all.fcs", bench.columns(bench.stained(1, share=1)))}
    panel = cytobayes.panel(files)
    assert panel.record.dyes["dye2"].against == "other controls"
    assert panel.arrays["spillover"].values == pytest.approx(bench.spillover, abs=0.002)
    absent = cytobayes.events(panel, bench.unstained).table
    assert 0.93 < ((absent["dye2:lower"] <= 0) & (absent["dye2:upper"] >= 0)).mean() < 0.98


def test_real_controls_that_hold_two_dyes(data, tmp_path):
    files, blank = controls_of(data, "proteins")
    three = files | {"eyfp": data / "panels/proteins/rby.fcs"}
    assert refusal(three, unstained=blank) == refusal(three) == ("two_dyes", "rby.fcs")
    for name, (first, second) in {
        "stanford-dyes": ("FITC", "APC"),
        "spectral": ("BV421", "PE"),
        "antibodies": ("PE", "APC"),
    }.items():
        files, blank = controls_of(data, name)
        one, other = columns_of(files[first]), columns_of(files[second])
        poured = {key: np.concatenate([one[key], other[key]]) for key in one}
        both = {key: one[key] + other[key] * ("SC" not in key) for key in one}
        for columns in (poured, both):
            mixed = rewritten(files[first], tmp_path / "mixed.fcs", columns=columns)
            assert refusal(files | {first: mixed}, unstained=blank) == ("two_dyes", "mixed.fcs")


def test_two_controls_of_one_dye_and_dyes_that_look_alike(data, bench, tmp_path):
    for name, dye in (("stanford-dyes", "PE"), ("spectral", "BV510"), ("antibodies", "APC")):
        files, blank = controls_of(data, name)
        again = rewritten(files[dye], tmp_path / "again.fcs", slice(None, None, 2))
        assert refusal(files | {"again": again}, unstained=blank) == ("same_dye", "again.fcs")
    tied = bench.stained(0)
    tied[:, 1] = 0.7 * tied[:, 0]
    files = bench.files | {"dye4": bench.write(tmp_path / "tied.fcs", bench.columns(tied))}
    assert refusal(files, unstained=bench.unstained) == ("inseparable_dyes", "tied.fcs")
    tied[:, 1], tied[:, 3] = 0, 0.1 * tied[:, 0]
    near = files | {"dye4": bench.write(tmp_path / "near.fcs", bench.columns(tied))}
    assert codes(cytobayes.panel(near, unstained=bench.unstained)) == ["similar_dyes", "same_detector"]
    assert refusal(bench.files, channels=bench.channels[:3])[0] == "too_many_dyes"


def test_settings_that_differ_name_the_odd_file(bench, tmp_path):
    odd = rewritten(bench.files["dye1"], tmp_path / "odd.fcs", settings={"L2D1-A": 450})
    assert refusal(bench.files | {"dye1": odd}, unstained=bench.unstained) == ("panel_settings", "odd.fcs")
    assert refusal(bench.panel, odd, function=cytobayes.events) == ("panel_settings", "odd.fcs")
    moved = {x: rewritten(path, tmp_path / path.name, settings={"L2D1-A": 450}) for x, path in bench.files.items()}
    with pytest.raises(InputError, match=r"beads\.nc does not hold for it: L2D1-A has the setting 450"):
        cytobayes.panel(moved, beads=bench.folder / "beads.nc")
    foreign = rewritten(bench.sample, tmp_path / "foreign.fcs", keywords={"$CYT": "Other"})
    assert refusal(bench.panel, foreign, function=cytobayes.events) == ("panel_instrument", "foreign.fcs")
    columns = {key: x for key, x in columns_of(bench.sample).items() if key != "L1D2-A"}
    lacking = rewritten(bench.sample, tmp_path / "lacking.fcs", columns=columns)
    assert refusal(bench.panel, lacking, function=cytobayes.events) == ("panel_channels", "lacking.fcs")
    scatter = rewritten(bench.sample, tmp_path / "scatter.fcs", columns={x: columns_of(odd)[x] for x in bench.channels})
    assert "no_gate" in codes(cytobayes.events(bench.panel, scatter))


def test_values_that_are_compensated_already(bench, tmp_path):
    columns = {f"Comp-{key}" if key in bench.channels else key: x for key, x in columns_of(bench.files["dye1"]).items()}
    exported = rewritten(bench.sample, tmp_path / "exported.fcs", columns=columns)
    assert refusal(bench.files | {"dye1": exported}) == ("panel_compensated", "exported.fcs")
    assert refusal(bench.panel, exported, function=cytobayes.events) == ("panel_compensated", "exported.fcs")
    assert refusal(bench.panel, pd.DataFrame(columns), function=cytobayes.events)[0] == "panel_compensated"


def test_a_lab_matrix_that_is_wrong_is_shown(bench, tmp_path):
    rows = bench.spillover.copy()
    rows[0, 1] += 0.05
    stated = {"SPILL": ",".join(["4", *bench.channels, *map(str, rows.ravel())])}
    panel = cytobayes.panel(bench.files, unstained=rewritten(bench.unstained, tmp_path / "u.fcs", keywords=stated))
    differing = [(x["dye"], x["channel"]) for x in panel.summary()["lab_matrix"]["entries"] if x["differs"]]
    assert differing == [("dye1", "L1D2-A")] and codes(panel) == ["lab_matrix_differs"]


def test_what_is_no_control_and_no_calibration(bench, tmp_path):
    (table := tmp_path / "dye.csv").write_text("a,b\n1,2\n")
    (cut := tmp_path / "cut.fcs").write_bytes(bench.sample.read_bytes()[:30_000])
    few = rewritten(bench.sample, tmp_path / "few.fcs", slice(40))
    twin = shutil.copy(bench.files["dye1"], tmp_path)
    assert refusal([table]) == ("control_not_fcs", "dye.csv")
    assert refusal([bench.folder / "beads.nc"]) == ("control_not_fcs", "beads.nc")
    assert refusal([bench.files["dye1"], cut])[1] == "cut.fcs"
    assert refusal([bench.files["dye1"], few]) == ("panel_few_events", "few.fcs")
    assert refusal([bench.files["dye1"], twin])[0] == "dye_name_twice"
    assert refusal([]) == ("no_control", "the inputs")
    assert refusal(bench.files, beads=bench.folder / "rainbow.fcs") == ("panel_beads", "rainbow.fcs")
    assert refusal(bench.files, beads=bench.panel) == ("panel_beads", "panel.nc")
    assert refusal(bench.files, out=bench.files["dye1"], force=True) == ("output_is_input", "dye1.fcs")
    for option in ({"gain": 2}, {"prior": "empirical"}, {"plot": tmp_path / "x.png", "pair": ["dye1", "nothing"]}):
        assert refusal(bench.panel, bench.sample, function=cytobayes.events, **option)[1] == "panel.nc"
    for function in (cytobayes.limits, cytobayes.budget, cytobayes.bead_events, cytobayes.identify):
        assert refusal(bench.folder / "panel.nc", function=function) == ("not_a_fit", "panel.nc")
    assert refusal(bench.folder / "panel.nc", bench.folder / "beads.nc", function=cytobayes.compare)[1] == "panel.nc"


def test_events_are_flagged(bench, tmp_path):
    amounts = np.zeros((400, 4))
    amounts[1, 0], amounts[2, 0] = 1e6, 230_000
    columns = bench.columns(amounts)
    columns["FSC-A"][:5], columns["SSC-A"][:5], columns["FSC-A"][3], columns["L1D1-A"][4] = (
        65_000,
        32_000,
        250_000,
        np.nan,
    )
    events = cytobayes.events(bench.panel, bench.write(tmp_path / "odd.fcs", columns))
    assert events["flag"][:4].tolist() == ["", "saturated", "extrapolated", "outside_gate"]
    empty = events.table.drop(columns="flag").isna().sum(axis=1)
    assert empty[:5].tolist() == [0, 16, 0, 0, 20] and codes(events) == ["missing_values", "saturated", "extrapolated"]
    assert events["dye2:sd"][3] > 1.5 * events["dye2:sd"][0]


def test_whole_numbers_on_a_floor_a_dead_detector_and_a_single_dye(bench, tmp_path):
    def coarse(path):
        columns = columns_of(path)
        columns |= {name: np.rint(columns[name] - 150).clip(0) for name in bench.channels} | {
            "Off-A": 0 * columns["Time"]
        }
        return bench.write(tmp_path / path.name, columns)

    files, unstained = {name: coarse(path) for name, path in bench.files.items()}, coarse(bench.unstained)
    panel = cytobayes.panel(files, unstained=unstained)
    assert panel.channels_used == bench.channels and "clipped_controls" in codes(panel)
    assert np.isfinite(cytobayes.events(panel, coarse(bench.sample))["dye1:p_positive"]).mean() > 0.99

    alone = cytobayes.panel(bench.files["dye1"], unstained=bench.unstained, out=tmp_path / "one.nc")
    assert alone.summary()["spreading"] == [] and "1 dye" in str(alone)
    assert "Spillover" in cytobayes.report(tmp_path / "one.nc", tmp_path / "one.html").read_text()
    assert (cytobayes.events(alone, bench.files["dye1"])["dye1:p_positive"] > 0.975).mean() == pytest.approx(
        0.51, abs=0.03
    )

import re
import warnings

import flowio
import numpy as np
import pytest
from hypothesis import given

from cytobayes.errors import InputError
from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs_writer import copy_with_channels, write_fcs
from tests.io.forge import Recipe, recipes

LAYOUT = r"\$((BEGIN|END)(DATA|STEXT|ANALYSIS)|NEXTDATA|BYTEORD|DATATYPE|PAR|TOT|P\d+B)"


def read_by_others(path):
    with warnings.catch_warnings(action="ignore"):
        import FlowCal

    return flowio.FlowData(path).as_array(preprocess=False), FlowCal.io.FCSData(str(path))


def test_a_new_file_opens_everywhere(tmp_path):
    path, values = tmp_path / "new.fcs", np.array([[1.5, -2], [262143, 4]])
    write_fcs(
        path, {"FSC-A": values[:, 0], "B|530/30": values[:, 1]}, settings={"B|530/30": 450}, keywords={"$cyt": "É"}
    )
    file = read_fcs(path)
    assert (file.instrument, file.warnings, file.channels[0].scale.upper) == ("É", (), 262143)
    assert [(channel.name, channel.setting) for channel in file.channels] == [("FSC-A", None), ("B|530/30", 450)]
    for read in (file.columns(file.channels), *read_by_others(path)):
        np.testing.assert_array_equal(np.asarray(read), values)


def test_copies_of_real_files_open_in_flowio_and_flowcal(data, tmp_path):
    paths = [
        *data.glob("formats/*"),
        *data.glob("instruments/*"),
        *data.glob("*/*cells*.fcs"),
        *data.glob("*/400V.fcs"),
    ]
    assert len(paths) > 15
    for path in paths:
        source, copy = read_fcs(path), tmp_path / "copy.fcs"
        added = np.arange(2.0 * source.events).reshape(-1, 2) - 5
        copy_with_channels(source, copy, ["f_mean", "f_sd"], np.array_split(added, 3))
        expected, ours = np.hstack([source.columns(source.channels), added]), read_fcs(copy)
        by_flowio, by_flowcal = read_by_others(copy)
        for read in (ours.columns(ours.channels), by_flowio, by_flowcal):
            np.testing.assert_allclose(np.asarray(read), expected, rtol=1e-7, err_msg=path.name)
        # Neither may take the values for logarithms again.
        assert set(by_flowcal.amplification_type()) == {(0, 0)}
        assert {channel["pne"] for channel in flowio.FlowData(copy, only_text=True).channels.values()} == {(0, 0)}
        assert (ours.instrument, ours.acquired, ours.warnings) == (source.instrument, source.acquired, ())
        assert [c.setting for c in ours.channels[:-2]] == [c.setting for c in source.channels], path.name
        for key, value in source.keywords.items():
            kept = (ours.keywords.get(key), ours.keywords.get("ORIGINAL_" + key.lstrip("$")))
            assert value in kept or re.fullmatch(LAYOUT, key), (path.name, key)


@given(recipe=recipes())
def test_a_copy_of_any_layout_keeps_its_values(tmp_path, recipe):
    (tmp_path / "in.fcs").write_bytes(recipe.build())
    source = read_fcs(tmp_path / "in.fcs")
    copy_with_channels(source, tmp_path / "out.fcs", ["FL1"], [np.ones((source.events, 1))])
    copy = read_fcs(tmp_path / "out.fcs")
    assert copy.warnings == ()
    for channel, column in zip(copy.channels, recipe.columns, strict=False):
        linear = float(column.amplifier.split(",")[0]) == 0
        np.testing.assert_allclose(copy.column(channel), column.linear(), rtol=0 if linear else 1e-7)


def test_a_copy_refuses_its_own_source_and_a_wrong_count(tmp_path):
    (tmp_path / "in.fcs").write_bytes(Recipe().build())
    source = read_fcs(tmp_path / "in.fcs")
    with pytest.raises(InputError, match="is an input"):
        copy_with_channels(source, source.path, ["f"], [np.ones((3, 1))])
    with pytest.raises(ValueError, match="2 rows were given for 3 events"):
        copy_with_channels(source, tmp_path / "out.fcs", ["f"], [np.ones((2, 1))])
    assert source.path.read_bytes() == Recipe().build()


def test_each_added_channel_has_its_own_range(tmp_path):
    (tmp_path / "in.fcs").write_bytes(Recipe().build())
    added = np.array([[3.2e6, 0.4, np.inf], [-5, 1, 70.5], [np.nan, 0, -np.inf]])
    copy_with_channels(read_fcs(tmp_path / "in.fcs"), tmp_path / "out.fcs", ["f", "p", "upper"], np.split(added, 3))
    copy = flowio.FlowData(tmp_path / "out.fcs")
    assert [copy.text[f"p{n}r"] for n in range(1, 6)] == ["1024", "1024", "3200001", "2", "72"]
    assert copy.as_array(preprocess=False)[0, -1] == np.finfo(np.float32).max


@pytest.mark.parametrize("version", ["2.0", "3.0", "3.1"])
@pytest.mark.parametrize(
    "extra", [{"APPLY COMPENSATION": "TRUE", "SPILL": "2,FSC,FL1,1,0.2,0,1"}, {"$COMP": "2,0,-12,0,0"}]
)
def test_a_copy_and_its_copy_are_compensated_if_the_source_is(tmp_path, extra, version):
    (tmp_path / "0.fcs").write_bytes(Recipe(extra=extra, version=version).build())
    source = copy = read_fcs(tmp_path / "0.fcs")
    assert source.compensated == (version == ("2.0" if "SPILL" in extra else "3.0"))
    for name in ("1.fcs", "2.fcs"):
        copy_with_channels(copy, tmp_path / name, ["f"], [np.ones((3, 1))])
        copy = read_fcs(tmp_path / name)
        assert copy.compensated == source.compensated
        assert ("SPILL" in copy.keywords) == ("SPILL" in extra and not source.compensated)  # or it is applied twice

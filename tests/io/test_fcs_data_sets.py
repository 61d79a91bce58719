"""Files with several data sets, and which channels are compensated."""

import flowio
import numpy as np
import pytest

from cytobayes.errors import InputError
from cytobayes.io.fcs import read_data_sets, read_fcs
from cytobayes.io.fcs_writer import copy_with_channels
from tests.io.forge import Column, Recipe


def written(folder, recipe):
    (folder / "plate.fcs").write_bytes(recipe.build())
    return folder / "plate.fcs"


@pytest.fixture
def plate(tmp_path):
    third = Recipe([Column("C", [5.5, 6.5], "F", 32)], version="3.1", offsets="text_after_data")
    second = Recipe([Column("B", [3, 4, 5], bits=32)], big=True, second=third, gap=3)
    return written(tmp_path, Recipe([Column("A", [1])], {"$CYT": "First", "$P1V": 400}, second=second))


def test_each_data_set_has_its_own_values_and_keywords(plate):
    found = [read_fcs(plate, number) for number in (1, 2, 3)]
    assert [one.column(one.channels[0]).tolist() for one in found] == [[1], [3, 4, 5], [5.5, 6.5]]
    assert [(one.instrument, one.channels[0].setting) for one in found] == [("First", 400), ("", None), ("", None)]
    assert read_data_sets(plate) == found and not any(one.warnings for one in found)
    assert [notice.code for notice in read_fcs(plate).warnings] == ["several_data_sets"]


@pytest.mark.parametrize(
    ("number", "cause"), [(4, "holds 3 data sets"), (0, "not the"), ("2", "not the"), (True, "not")]
)
def test_a_data_set_that_is_not_there_is_refused(plate, number, cause):
    with pytest.raises(InputError, match=f"plate.fcs.*{cause}.*--data-set"):
        read_fcs(plate, number)


def test_a_damaged_data_set_hides_no_other(tmp_path):
    path = written(tmp_path, Recipe(extra={"$MODE": "U"}, second=True))
    with pytest.raises(InputError, match="histograms") as refusal:
        read_fcs(path)
    assert [notice.code for notice in refusal.value.warnings] == ["several_data_sets"]
    assert read_fcs(path, 2).events == 3
    assert [isinstance(one, InputError) for one in read_data_sets(path)] == [True, False]


@pytest.mark.filterwarnings("ignore")
def test_a_later_well_matches_flowio(data):
    theirs = flowio.read_multiple_data_sets(str(data / "formats/guava_muse.fcs"))[1]
    ours = read_fcs(data / "formats/guava_muse.fcs", 2)
    assert np.array_equal(ours.column(ours.channels[0]), np.array(theirs.events)[:: theirs.channel_count])


def test_both_data_sets_of_an_fc_500_tell_of_the_same_events(data):
    path = data / "faults/fc500.LMD"
    coarse, fine = read_fcs(path), read_fcs(path, 2)
    words = np.fromfile(path, "<u2", 4 * 27072, offset=8192).reshape(-1, 4)
    assert np.array_equal(coarse.columns(coarse.channels[:2]), words[:, :2])
    assert np.abs(fine.columns(fine.channels[:2]) / 1024 - words[:, :2]).max() <= 1
    assert (fine.instrument, fine.acquired, fine.find("FL1").setting) == ("Cytomics FC 500", coarse.acquired, 376)
    assert "--data-set 2" in coarse.warnings[0].message and not fine.compensated

    # The share that the keywords are said to state is the one that the values show.
    share = coarse.compensation(coarse.find("FL2 Log")).subtracted["FL2 Log"]["FL1"]
    fl1, fl2 = (fine.column(fine.find(name)) / 1024 for name in ("FL1", "FL2"))
    bright = (fl1 > 0.5 * fl2) & (fl2 - share * fl1 > 5) & (fl1 < 1000)
    shown = coarse.column(coarse.find("FL2 Log"))[bright]
    assert bright.sum() > 100 and share == pytest.approx(0.112)
    assert np.median(shown / (fl2 - share * fl1)[bright]) == pytest.approx(1, abs=0.025)
    assert np.median(shown / fl2[bright]) < 0.95


def test_a_copy_of_a_later_data_set_holds_that_one_alone(data, tmp_path):
    source = read_fcs(data / "instruments/gallios_8peak.LMD", 2)
    copy_with_channels(source, tmp_path / "copy.fcs", ["added"], [np.zeros((source.events, 1))])
    (copy,) = read_data_sets(tmp_path / "copy.fcs")
    assert np.array_equal(copy.columns(copy.channels[:-1]), source.columns(source.channels))
    assert (copy.instrument, copy.find("FL1-A").setting, copy.compensated) == ("Gallios", 450, False)


@pytest.mark.parametrize(
    ("extra", "version", "expected"),
    [
        ({"SPILL": "2,FL1,FL2,1,0.2,0,1", "APPLY COMPENSATION": "TRUE"}, "3.0", []),
        ({"$SPILLOVER": "2,FL1,FL2,1,0.2,0,1"}, "3.1", []),
        ({"$COMP": "2,1,0.2,0,1", "@CRS20BITFORMAT": "TRUE"}, "3.0", []),
        ({"SPILL": "3,FL1,FL2,FL3,1,0.2,0,0,1,0,0,0,1", "APPLY COMPENSATION": "TRUE"}, "2.0", ["FL2"]),
        ({"$DFC1TO2": "12", "$DFC2TO1": "0", "@CYTOMETERID": "A1"}, "2.0", ["FL2"]),
        ({"$DFC1TO2": "12"}, "2.0", ["FL1", "FL2"]),
        ({"$COMP": "3,0,0,0,0,0,0.1,0,0,0"}, "3.0", ["FL2", "FL3"]),
        ({"$P3N": "Comp-FL3"}, "3.1", ["Comp-FL3"]),
    ],
)
def test_which_channels_are_compensated(tmp_path, extra, version, expected):
    file = read_fcs(written(tmp_path, Recipe([Column(f"FL{n}", [1, 2]) for n in (1, 2, 3)], extra, version)))
    assert [channel.name for channel in file.channels if file.compensation(channel)] == expected

import pytest

from cytobayes.model.peaks import Run
from cytobayes.model.sameness import matching_channels, other_instrument, other_setting


@pytest.mark.parametrize(
    ("one", "other", "differs"),
    [
        (("LSRII", "H1"), ("LSR II", "h-1"), False),
        (("LSRII", ""), ("LSR II", ""), True),
        (("LSRII", "H1"), ("LSRII", "H2"), True),
        (("LSRII", "H1"), ("lsrii ", ""), False),
        (("LSRII", "H1"), ("", ""), False),
        (("LSRII", "1"), ("Aria", "1"), True),
    ],
)
def test_instruments(one, other, differs):
    runs = [Run("run", instrument=name, serial=serial) for name, serial in (one, other)]
    assert other_instrument(*runs) == other_instrument(*runs[::-1]) == differs


@pytest.mark.parametrize(
    ("one", "other", "differs"),
    [
        ({"setting": 450}, {"setting": 450.0001}, False),
        ({"setting": 450}, {"setting": 451}, True),
        ({"setting": 450, "amplifier_gain": 1}, {"setting": 450, "amplifier_gain": 2}, True),
        ({"setting": 450}, {}, True),
        ({"setting": 450, "gain": 3}, {"gain": 3}, False),
        ({}, {}, False),
    ],
)
def test_settings(one, other, differs):
    runs = Run("one", **one), Run("other", **other)
    assert other_setting(*runs) == other_setting(*runs[::-1]) == differs


def test_the_strictest_spelling_chooses_the_channel():
    names, labels = ["FL1-A", "fl1-a", "FL1 H"], ["CD4", "", "FL1-A"]
    chosen = {wanted: matching_channels(wanted, names, labels) for wanted in ("fl1-a", "Fl1-a", "cd4", "fl1h", "-")}
    assert chosen == {"fl1-a": [1], "Fl1-a": [0, 1], "cd4": [0], "fl1h": [2], "-": []}

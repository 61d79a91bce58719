import shutil
from datetime import date

import pytest

import cytobayes
from cytobayes.batches.inventory import find_groups
from cytobayes.batches.output_folder import file_names
from cytobayes.batches.schema import BatchConfig
from cytobayes.io.config import read_config
from tests.batches.days import day, write_day
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("lab [cells]")
    write_day(home / "qc/jan/mon_400V.fcs", 0, events=10)
    write_day(home / "qc/jan/mon_500V.FCS", 0, setting=500, events=10)
    write_day(home / "qc/jan/mon_cells.fcs", 0, setting=600, events=10, CYT="SIMULATOR")
    write_day(home / "qc/feb/tue_400V.fcs", 30, events=10)
    write_day(home / "qc/feb/other_400V.fcs", 30, setting=300, events=10, CYTSN="2")
    (home / "qc/jan/notes.txt").write_text("no events")
    (home / "qc/jan/._mon_400V.fcs").write_text("left by macOS")
    return home


def groups_of(folder, text):
    (folder / "batch.toml").write_text(text)
    groups, problems = find_groups(read_config(folder / "batch.toml", BatchConfig))
    return {(group.instrument, group.name): len(group.members) for group in groups}, list(map(str, problems))


@pytest.mark.parametrize(
    ("rule", "first", "second"),
    [
        ("day", {day(0): 3, day(30): 1}, day(30)),
        ("folder", {"jan": 3, "feb": 1}, "feb"),
        ("{weekday}_*", {"mon": 3, "tue": 1}, "other"),
    ],
)
def test_groups_keep_instruments_apart(home, rule, first, second):
    expected = {("Simulator", name): count for name, count in first.items()} | {("Simulator 2", second): 1}
    assert groups_of(home, f'inputs = "qc"\ngroup_by = "{rule}"') == (expected, [])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('inputs = "qc/jan/*V.fcs"', ["mon_400V.fcs", "mon_500V.FCS"]),
        ("files = ['qc\\**\\t*.fcs', 'qc/feb/tue_400V.fcs']", ["feb/tue_400V.fcs"]),
        ('inputs = "qc"\nexclude = ["*cells*", "feb"]', ["jan/mon_400V.fcs", "jan/mon_500V.FCS"]),
        ('inputs = "qc/*"\nexclude = ["qc/jan", "other_400V.fcs"]', ["feb/tue_400V.fcs"]),
    ],
)
def test_files_folders_and_patterns(home, text, names):
    groups, problems = groups_of(home, text)
    assert ([name for _, name in groups], problems) == (names, [])


def test_led_levels_join_the_beads_of_the_folder_above(tmp_path):
    for number, name in enumerate(("mon/beads.fcs", "mon/led/1.fcs", "tue/beads.fcs", "wed/led/1.fcs")):
        write_day(tmp_path / name, number, events=10)
    groups, (problem,) = groups_of(tmp_path, 'inputs = "."\nled = "*/led"\ngroup_by = "folder"')
    assert groups == {("Simulator", "mon"): 2, ("Simulator", "tue"): 1}
    assert "no bead file is in its group" in problem


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ([("LSR II", ""), ("lsr ii", ""), ("LSRII", "")], {"LSR II": 2, "LSRII": 1}),
        ([("LSR II", "A-1"), ("LSRII", "a1"), ("LSRII", "A2")], {"LSR II A-1": 2, "LSRII A2": 1}),
        ([("LSRII", ""), ("LSRII", "1"), ("LSRII", "2")], {"LSRII": 1, "LSRII 1": 1, "LSRII 2": 1}),
        ([("", ""), ("Aria", ""), ("Canto", ""), ("", "")], {"unnamed instrument": 2, "Aria": 1, "Canto": 1}),
        ([("Aria 2", ""), ("Aria", "2")], {"Aria 2": 1, "Aria 2 (2)": 1}),
    ],
)
def test_files_share_an_instrument_only_if_they_state_the_same(tmp_path, stated, expected):
    for number, (model, serial) in enumerate(stated):
        write_day(tmp_path / "qc" / f"{number}.fcs", number, events=10, CYT=model, CYTSN=serial)
    groups, _ = groups_of(tmp_path, 'inputs = "qc"\ngroup_by = "folder"')
    assert {instrument: count for (instrument, _), count in groups.items()} == expected
    assert groups_of(tmp_path, 'group_by = "folder"\n[instruments]\nOurs = "qc"')[0] == {("Ours", "qc"): len(stated)}


def test_instruments_can_be_named(home):
    groups, _ = groups_of(home, 'group_by = "folder"\n[instruments]\nLeft = "qc/jan"\nRight = ["qc/feb"]')
    assert groups == {("Left", "jan"): 3, ("Right", "feb"): 2}


def test_each_unusable_file_is_named_and_the_rest_are_kept(tmp_path):
    good = write_day(tmp_path / "a.fcs", 0, events=10)
    shutil.copy(good, tmp_path / "b.fcs")
    (tmp_path / "c.fcs").write_bytes(good.read_bytes()[:900])
    write_day(tmp_path / "d.fcs", 1, events=10, DATE="01/02/2026")
    write_day(tmp_path / "e 20260203.fcs", 2, events=10, DATE="")
    groups, problems = groups_of(tmp_path, 'inputs = [".", "gone"]\ngroup_by = "day"')
    assert [name for _, name in groups] == [day(0), "2026-02-03"]
    expected = ["gone: no FCS file", "b.fcs: it is a copy", "c.fcs: ", "d.fcs: it states no date"]
    assert all(words in problem for words, problem in zip(expected, problems, strict=True))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"inputs": []}, "names no files"),
        ({"inputs": "nowhere"}, "no FCS file was found"),
        ({"group_by": "week"}, '"file", "day", "folder"'),
        ({"chanels": ["A"]}, "Did you mean channels"),
        ({"channels": ["FL9"]}, "no file has a channel 'FL9'.*FITC-A"),
        ({"per_channel": {"FL9": {}}}, "no file has a channel 'FL9'"),
        ({"gains": [1, 2]}, "cannot use it"),
        ({"assigned": {"values": [1, 2], "unit": "MEFL"}}, "per_channel"),
        ({"background": "x.fcs"}, "set group_by"),
        ({"restart": ["01/02/2026"]}, "2026-03-31"),
        ({"drift": 2}, "drift"),
    ],
)
def test_a_faulty_config_is_refused_before_anything_is_written(home, tmp_path, keys, words):
    with pytest.raises(cytobayes.InputError, match=words):
        cytobayes.batch({"inputs": home / "qc"} | keys, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_example_holds_with_its_options_switched_on(tmp_path):
    text = (ROOT / "configs" / "batch.toml").read_text()
    assert read_config(ROOT / "configs" / "batch.toml", BatchConfig).group_by == "file"
    (tmp_path / "all.toml").write_text(
        "\n".join(x[1:] if x[:1] == "#" and x[1:2] != " " else x for x in text.split("\n"))
    )
    config = read_config(tmp_path / "all.toml", BatchConfig)
    assert config.restart == (date(2026, 3, 2),)
    assert config.for_fit(config.per_channel["FITC-A"]).assigned.unit == "MEFL"


def test_file_names_stay_apart_and_inside_their_folder():
    names = file_names(["530/30-A", "530 30-A", "FL1", "fl1", "../..", "CON", "é" * 300, "PE-A"])
    assert len({name.casefold() for name in names.values()}) == len(names)
    assert all("/" not in name and name[0] != "." and len(name.encode()) < 250 for name in names.values())
    assert names["PE-A"] == "PE-A"
    assert names["CON"] != "CON"

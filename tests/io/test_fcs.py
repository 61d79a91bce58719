import io
import json
import math
import pickle
import re
import tracemalloc

import flowio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cytobayes.errors import InputError
from cytobayes.io import size_limits
from cytobayes.io.fcs import is_fcs, read_fcs
from cytobayes.io.fcs.text import HEADER_BYTES, parse_keywords, read_head
from tests.io.forge import Column, Recipe, recipes


@pytest.fixture
def load(tmp_path):
    def read(recipe):
        path = tmp_path / "bead fíle.fcs"
        path.write_bytes(recipe if isinstance(recipe, bytes) else recipe.build())
        return read_fcs(path)

    return read


def codes(file):
    return [notice.code for notice in file.warnings]


def test_real_files_match_a_separate_decoder(data):
    for name, expected in json.loads((data / "expected.json").read_text()).items():
        file = read_fcs(data / name)
        assert file.events == expected["events"], name
        assert np.median(file.column(file.find(expected["channel"]))) == pytest.approx(expected["median"], 1e-6), name
        assert file.acquired and not file.compensated, name


@pytest.mark.parametrize("name", ["lsrii-sweep/400V.fcs", "formats/canto_fcs20_log.fcs"])
def test_every_value_matches_flowio(data, name):
    file, theirs = read_fcs(data / name), flowio.FlowData(data / name).as_array()
    signals = [channel for channel in file.channels if channel.name != "Time"]
    np.testing.assert_allclose(file.columns(signals), theirs[:, [channel.index for channel in signals]], rtol=1e-12)


@pytest.mark.filterwarnings("ignore")
def test_flowio_reads_the_keywords_that_decide_the_values_as_we_do(data):
    for name in json.loads((data / "expected.json").read_text()):
        with (data / name).open("rb") as stream:
            head = read_head(stream, data / name)
        # A HEADER with TEXT's offsets alone keeps FlowIO from the others, which it often refuses.
        header = b"FCS2.0    " + b"%8d" * 6 % (HEADER_BYTES, HEADER_BYTES + len(head.raw) - 1, 0, 0, 0, 0)
        theirs = flowio.FlowData(io.BytesIO(header + head.raw), only_text=True, nextdata_offset=0).text
        padding = " \0\r\n" + head.raw[:1].decode("latin-1")
        decisive = list(filter(re.compile(r"\$(PAR|TOT|DATATYPE|BYTEORD|P\d+[BER])").fullmatch, head.keywords))
        assert decisive, name
        for key in decisive:
            assert theirs[key[1:].lower()].strip(padding) == head.keywords[key], (name, key)


def test_a_guava_log_channel_equals_its_linear_twin(data):
    file = read_fcs(data / "formats/guava_muse.fcs")
    np.testing.assert_allclose(file.column(file.find("YEL-HLog")), file.column(file.find("YEL-HLin")), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "channel", "setting", "gain"),
    [
        ("formats/cytoflex_s_cells.fcs", "FL1-A", 30, 1),
        ("formats/guava_muse.fcs", "YEL-HLin", 250, 18.22),
        ("formats/guava_muse.fcs", "FSC-HLin", 2.95, 2.95),
        ("instruments/accuri_c6_8peak.fcs", "FL2-A", None, 1),
        ("rice-lots/AJ01-at-750V.fcs", "FL1", 750, 1),
    ],
)
def test_real_settings(data, name, channel, setting, gain):
    chosen = read_fcs(data / name).find(channel)
    assert (chosen.setting, chosen.amplifier_gain) == (setting, gain)


@settings(max_examples=400)
@given(recipe=recipes())
def test_every_layout_reads_back(load, recipe):
    file = load(recipe)
    assert (file.version, file.events) == (recipe.version, len(recipe.columns[0].stored))
    assert len({channel.name for channel in file.channels}) == len(recipe.columns)
    for channel, column in zip(file.channels, recipe.columns, strict=True):
        assert channel.name.startswith(column.name)
        np.testing.assert_allclose(file.column(file.find(channel.name.lower())), column.linear(), rtol=1e-12)
    assert {key: file.keywords[key] for key in recipe.extra} == recipe.extra
    assert ("several_data_sets" in codes(file)) == recipe.second


@settings(max_examples=400)
@given(recipe=recipes(), choices=st.data())
def test_damage_gives_a_result_or_a_refusal(load, recipe, choices):
    raw = bytearray(recipe.build())
    patches = st.binary(max_size=3) | st.sampled_from([b"9" * 8, b"-1", b"0", b"1e99", b"nan", b"//", b" " * 8])
    for _ in range(choices.draw(st.integers(1, 4))):
        at, patch = choices.draw(st.integers(0, len(raw))), choices.draw(patches)
        raw[at : at + choices.draw(st.sampled_from([len(patch), len(patch), 0, 1, len(raw)]))] = patch
    try:
        file = load(bytes(raw))
    except InputError as error:
        assert "bead fíle.fcs" in str(error) and error.remedy
    else:
        assert 0 < file.columns(file.channels).size <= len(raw)


@pytest.mark.parametrize("wrong", ["header", "text"])
def test_the_values_decide_between_offsets_that_both_fit(load, wrong):
    recipe = Recipe([Column("A", list(range(60000, 60050)), span=65536), Column("B", [7] * 50)], gap=2, tail=b"0" * 8)
    raw = recipe.build()
    begin, end = int(raw[26:34]), int(raw[34:42])
    if wrong == "header":
        raw = raw[:26] + b"%8d%8d" % (begin + 2, end + 2) + raw[42:]
    else:
        raw = raw.replace(recipe.text(begin, end, 0), recipe.text(begin + 2, end + 2, 0))
    file = load(raw)
    assert file.column(file.find("B")).tolist() == [7] * 50
    assert codes(file) == ["offsets_disagree"]


@pytest.mark.parametrize("offsets", ["header_zero", "no_offsets", "header_end_nines"])
def test_a_file_past_100_mb_is_read_in_little_memory(tmp_path, offsets):
    events, path = 30_000_000, tmp_path / "large.fcs"
    recipe = Recipe([Column("A", [0], bits=32)], {"$TOT": events}, offsets=offsets)
    raw = recipe.build()[:-4]
    raw = raw.replace(recipe.text(len(raw), len(raw) + 3, 0), recipe.text(len(raw), len(raw) + 4 * events - 1, 0))
    with path.open("wb") as stream:
        stream.write(raw)
        stream.seek(len(raw) + 4 * (events - 1))
        stream.write((777).to_bytes(4, "little"))
    tracemalloc.start()
    file = read_fcs(path)
    last = file.column(file.channels[0], events - 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert last.tolist() == [0, 777] and peak < 20 * 2**20


@pytest.mark.parametrize("total", [None, 0])
def test_the_count_comes_from_the_offsets_where_it_is_missing(load, total):
    assert load(Recipe(extra={"$TOT": total}, version="2.0")).events == 3


def test_events_beyond_the_stated_count_are_reported(load):
    assert codes(load(Recipe(extra={"$TOT": 2}))) == ["data_longer_than_stated"]


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "empty"),
        (b"signal\n1\n", "not an FCS file"),
        (Recipe().build()[:100], "truncated"),
        (Recipe().build()[:-1], "truncated"),
        (Recipe(extra={"$TOT": 10**15}).build(), "truncated"),
        (Recipe(extra={"$TOT": 4}, tail=b" " * 50).build(), "offsets do not show"),
        (Recipe([Column("A", [])]).build(), "no events"),
        (Recipe(extra={"$PAR": 10**9}).build(), "the limit is 2,000"),
        (Recipe(extra={"$MODE": "U"}).build(), "histograms"),
        (Recipe(extra={"$P1B": 4}).build(), "width of channel 1"),
        (Recipe([Column("A", [1] * 10, bits=8)], {"$P1B": 10, "$TOT": 8}).build(), "not in whole bytes"),  # packed
        (Recipe(extra={"$BYTEORD": "3,4,1,2"}).build(), "byte order"),
        (Recipe(extra={"$P2E": "4,1", "$P2R": None}).build(), "range"),
        (Recipe(extra={"$P2E": "log"}).build(), "amplifier of channel 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(load, raw, cause):
    with pytest.raises(InputError, match=cause):
        load(raw)


def test_too_much_text_is_refused(load):
    with pytest.raises(InputError, match="bytes of keywords"):
        load(Recipe(extra={"NOTE": "x" * size_limits.MAX_TEXT_BYTES}))
    with pytest.raises(InputError, match="keywords, and the limit"):
        load(Recipe(extra={"NOTE": "x/" * 2 * size_limits.MAX_KEYWORDS}))


def test_a_file_is_known_by_its_content(tmp_path):
    (tmp_path / "Data.001").write_bytes(Recipe().build())
    (tmp_path / "table.fcs").write_text("signal\n1\n")
    assert [is_fcs(tmp_path / name) for name in ("Data.001", "table.fcs", "absent.fcs", ".")] == [True] + [False] * 3
    for path, cause in ((tmp_path, "folder"), (tmp_path / "absent.fcs", "no such file")):
        with pytest.raises(InputError, match=cause):
            read_fcs(path)


def test_a_file_that_shrinks_is_refused(load):
    file = pickle.loads(pickle.dumps(load(Recipe())))
    file.path.write_bytes(Recipe().build()[:-2])
    with pytest.raises(InputError, match="shorter"):
        file.column(file.channels[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (b"$SYS/a//b/$TOT/1/", {"$SYS": "a/b", "$TOT": "1"}),
        (b"A//B//$TOT/1//", {"A": "", "B": "", "$TOT": "1"}),
        (b"$P1F/530/30/$TOT/1/   \0", {"$P1F": "530/30", "$TOT": "1"}),
        (b"$OP/$TOT/1", {"$OP": "", "$TOT": "1"}),
        (b"X AXIS/$P1N/$P1N/FL1/", {"X AXIS": "$P1N", "$P1N": "FL1"}),
    ],
)
def test_delimiters(text, expected):
    assert parse_keywords(text, b"/") == expected


def test_supplemental_text_adds_keywords(load):
    def build(begin):
        extra = {"$BEGINSTEXT": f"{begin:6}", "$ENDSTEXT": f"{begin + 17:6}"}
        return Recipe(extra=extra, tail=b"/$P2V/450/$TOT/99/").build()

    file = load(build(len(build(0)) - 18))
    assert (file.events, file.find("FL1").setting) == (3, 450)


def test_find(load):
    file = load(Recipe(extra={"$P1S": "fl1", "$P2S": "CD4 FITC"}))
    assert [file.find(name).index for name in ("fl1", " cd4 fitc", "FL-1", "fsc")] == [1, 1, 1, 0]
    with pytest.raises(InputError, match=r"no channel 'PE'.*FSC.*FL1 \[CD4 FITC\]") as refusal:
        file.find("PE")
    assert (refusal.value.code, refusal.value.finding.values["channels"]) == ("no_channel", "FSC [fl1], FL1 [CD4 FITC]")
    assert file.find("CD4/FITC").index == 1
    with pytest.raises(InputError, match="several channels"):
        load(Recipe(extra={"$P1S": "GFP", "$P2S": "GFP"})).find("gfp")


@pytest.mark.parametrize(
    ("extra", "setting", "gain"),
    [
        ({"$P2V": "450,5", "$P2G": "2"}, 450.5, 2),
        ({"$P2V": "NA", "$P2G": "8"}, 8, 8),
        ({"$P1G": "4", "$P2G": "1"}, 1, 1),
        ({"$P1G": "1", "$P2G": "1"}, None, 1),
        ({"CH7ID": "FL1", "CH7GAIN": "120", "CH2GAIN": "5", "$P2G": "1", "$P2N": "FL1-A"}, 120, 1),
        ({"CREATOR": "CellQuest Pro 5", "BD$WORD15": "600"}, 600, 1),
    ],
)
def test_settings_leave_the_values_alone(load, extra, setting, gain):
    file = load(Recipe(extra=extra))
    channel = file.channels[1]
    assert (channel.setting, channel.amplifier_gain, file.column(channel).tolist()) == (setting, gain, [10, 500, 1023])


def test_scales(load):
    columns = [Column("log", [0, 1, 1023], amplifier="4,0"), Column("lin", [0, 1, 1023])]
    columns += [Column("float", [-5, 1, 1023], "F", 32), Column("loose", [1, 9e4, 9e5], "F", 32)]
    file = load(Recipe(columns, version="3.2"))
    log, linear, real, loose = (channel.scale for channel in file.channels)
    first, second, last = file.column(file.channels[0])
    assert (log.lower, log.upper, log.log_step) == (first, last, pytest.approx(math.log(second / first)))
    assert (linear.lower, linear.upper, linear.step) == (0, 1023, 1)
    assert (real.lower, real.upper, real.step, loose.upper) == (-math.inf, 1023, 0, math.inf)


@pytest.mark.parametrize("stored", [[0, 256, 768], [0, 1, 3], [1, 10, 1000, 5000]])
def test_floats_marked_logarithmic_may_be_bins_logarithms_or_linear(load, stored):
    file = load(Recipe([Column("A", stored, "F", 32, amplifier="4,1")]))
    np.testing.assert_allclose(file.column(file.channels[0], stop=3), [1, 10, 1000])
    assert codes(file) == (["logarithmic_floats"] if stored[-1] == 768 else [])


@pytest.mark.parametrize(
    ("extra", "version", "expected"),
    [
        ({"APPLY COMPENSATION": "TRUE", "SPILL": "2,FSC,FL1,1,0.2,0,1"}, "3.0", False),
        ({"APPLY COMPENSATION": "TRUE", "SPILL": "2,FSC,FL1,1,0.2,0,1"}, "2.0", True),
        ({"ANALOG_COMP": "2,1,0,0,1"}, "3.0", False),
        ({"ANALOG_COMP": "2,1,0,0.1,1"}, "3.0", True),
        ({"$COMP": "2,0,-12,0,0"}, "3.0", True),
        ({"$DFC1TO2": "12.5"}, "2.0", True),
        ({"$P2N": "Comp-FITC-A"}, "3.1", True),
    ],
)
def test_compensation(load, extra, version, expected):
    assert load(Recipe(extra=extra, version=version)).compensated is expected


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        *(
            (day, "2021-03-14T09:05:07")
            for day in ("14-MAR-21", "2021-Mar-14", "14.03.2021", "3/14/2021", "3/14/21", "2021-03-14")
        ),
        *((day, "") for day in ("03/04/2021", "31-FEB-2021", "soon")),
    ],
)
def test_dates(load, day, expected):
    assert load(Recipe(extra={"$DATE": day, "$BTIM": "9:05:07:30"})).acquired == expected


@pytest.mark.parametrize("day", ["24-03-15", "15/03/24", "24.03.15", "03/04/2024"])
def test_an_ambiguous_date_is_not_guessed(load, day):
    file = load(Recipe(extra={"$DATE": day}))
    assert file.acquired == "" and codes(file) == ["ambiguous_date"] and "2024-03-" in file.warnings[0].message

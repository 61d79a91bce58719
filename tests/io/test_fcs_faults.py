"""Offsets and widths that are wrong, and values that are nonsense."""

import numpy as np
import pytest

from cytobayes.errors import InputError
from cytobayes.io.fcs import is_fcs, read_data_sets, read_fcs
from tests.io.forge import Column, Recipe

pytestmark = pytest.mark.filterwarnings("error")

# The type, the bits of a word, and the range.
CODINGS = [("F", 32, 2**18), ("D", 64, 2**18), ("I", 16, 2**10), ("I", 16, 2**16), ("I", 24, 2**18), ("I", 32, 2**20)]
codings = pytest.mark.parametrize("coding", CODINGS, ids=lambda coding: "-".join(map(str, coding)))
orders = pytest.mark.parametrize("big", [False, True])


def beads(kind, bits, span, events=400):
    """Scatter, and five peaks in two detectors."""
    rng = np.random.default_rng(bits)
    level = rng.choice([0.004, 0.02, 0.06, 0.2, 0.7], events)
    shares = {"FSC": 0.4, "SSC": 0.2, "FL1": level, "FL2": 0.6 * level}
    values = {name: span * share * rng.normal(1, 0.03, events) for name, share in shares.items()}
    stored = {"I": int, "F": np.float32, "D": float}[kind]
    return [Column(name, x.astype(stored).tolist(), kind, bits, span) for name, x in values.items()]


def load(folder, recipe):
    (folder / "run.fcs").write_bytes(recipe if isinstance(recipe, bytes) else recipe.build())
    return read_fcs(folder / "run.fcs")


def codes(file):
    return [notice.code for notice in file.warnings]


def holds(file, columns):
    return np.array_equal(file.columns(file.channels).T, [column.stored for column in columns])


def test_no_sound_real_file_is_called_damaged(data):
    paths = [path for path in data.rglob("*") if is_fcs(path) and path.name != "both-offsets-early.fcs"]
    assert len(paths) > 70
    for found in (found for path in paths for found in read_data_sets(path)):
        assert not isinstance(found, InputError), found
        assert not {"nonsense_channel", "end_offsets_wrong"} & set(codes(found)), found.path


def test_the_real_file_with_both_offsets_early_is_refused(data):
    with pytest.raises(InputError, match=r"both-offsets-early.fcs: it is damaged.*offsets.*export it again"):
        read_fcs(data / "faults/both-offsets-early.fcs")


@pytest.mark.parametrize(
    "name", ["faults/dirty-eight-peaks.fcs", "rice-lots/AJ01-at-750V.fcs", "instruments/partec_pas_8peak.fcs"]
)
def test_real_integers_that_lie_a_byte_later_than_stated_are_refused(data, tmp_path, name):
    raw, start = (data / name).read_bytes(), read_fcs(data / name).layout.start
    with pytest.raises(InputError, match="it is damaged"):
        load(tmp_path, raw[:start] + b" " + raw[start:])


@codings
@orders
@pytest.mark.parametrize("error", [-3, -1, 1, 3])
def test_offsets_that_agree_and_are_wrong_are_refused(tmp_path, coding, big, error):
    recipe = Recipe(beads(*coding), big=big, gap=5, tail=b"0" * 8)
    assert holds(file := load(tmp_path, recipe), recipe.columns) and not file.warnings
    recipe.errors = error, error
    with pytest.raises(InputError, match=r"run\.fcs: it is damaged"):
        load(tmp_path, recipe)


@codings
@pytest.mark.parametrize("values", [-1, 1])
def test_so_are_offsets_that_give_each_channel_its_neighbours_values(tmp_path, coding, values):
    error = values * coding[1] // 8
    with pytest.raises(InputError, match="a few bytes away"):
        load(tmp_path, Recipe(beads(*coding), gap=20, tail=b" " * 20, errors=(error, error)))


@codings
@orders
def test_so_is_the_wrong_byte_order(tmp_path, coding, big):
    with pytest.raises(InputError, match="byte order"):
        load(tmp_path, Recipe(beads(*coding), {"$BYTEORD": "1,2,3,4" if big else "4,3,2,1"}, big=big))


def test_so_is_a_byte_that_was_lost_half_way(tmp_path):
    raw = Recipe(beads(*CODINGS[0], events=4000), tail=b"0" * 8).build()
    with pytest.raises(InputError, match="nonsense"):
        load(tmp_path, raw[:40_000] + raw[40_001:])


@codings
@pytest.mark.parametrize("error", [-500, -2, 2, 7, 10**6])
@pytest.mark.parametrize("tail", [b"", b"0" * 8])
def test_a_start_and_a_count_are_enough_where_both_ends_are_wrong(tmp_path, coding, error, tail):
    recipe = Recipe(beads(*coding), errors=(0, error), tail=tail)
    file = load(tmp_path, recipe)
    assert holds(file, recipe.columns) and codes(file) == ["end_offsets_wrong"]


@orders
@pytest.mark.parametrize(("bits", "word"), [(10, 16), (12, 16), (20, 32)])
def test_values_of_odd_bits_in_whole_words(tmp_path, big, bits, word):
    columns = beads("I", word, 2**bits)
    assert holds(load(tmp_path, Recipe(columns, {f"$P{n}B": bits for n in range(1, 5)}, big=big)), columns)


@pytest.mark.parametrize(("kind", "bits"), [("F", 32), ("D", 64)])
def test_one_channel_of_random_bytes_is_missing_and_spoils_no_other(tmp_path, kind, bits):
    columns = beads(kind, bits, 2**18)
    noise = np.frombuffer(np.random.default_rng(0).bytes(50 * bits), f"f{bits // 8}")
    columns[2].stored = noise.tolist()
    columns[3].stored = np.geomspace(1e-30, 1, 400).astype(np.float32).tolist()  # probabilities are no nonsense
    file = load(tmp_path, Recipe(columns))
    assert codes(file) == ["nonsense_channel"] and "FL1 are" in file.warnings[0].message
    assert np.isnan(file.column(file.find("FL1"))).all()
    assert file.column(file.find("FL2")).tolist() == columns[3].stored

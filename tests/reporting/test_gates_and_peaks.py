import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from cytobayes.beads import PeakOptions, prepare, survey
from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.model.acquisition import simulate_run
from cytobayes.model.moments import Parameters
from cytobayes.model.peaks import PeakSet, Run
from cytobayes.model.reasons import NO_BEADS
from cytobayes.reporting.plots import style
from cytobayes.reporting.plots.gates_and_peaks import draw_gate, draw_histogram, draw_peak_set


def surveyed(folder, names, options=None):
    truth = Parameters(k_a=8, B=100, B_mean=0, sigma_v2=0.001, sigma_t2=0.3, sigma_s2=1.0, omega=300)
    columns = simulate_run(truth, [0, 500, 2000, 9000, 4e5, 9e5], 1.0, 500, np.random.default_rng(0))
    write_fcs(folder / "beads.fcs", {name: columns[name] for name in names})
    return survey(prepare([read_fcs(folder / "beads.fcs")], options or PeakOptions(), name="beads"), "FITC-A")


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return surveyed(tmp_path_factory.mktemp("found"), ["FSC-A", "SSC-A", "FITC-A"])


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return [text.get_text() for ax in figure.axes for text in ax.texts] + [ax.get_title("left") for ax in figure.axes]


def test_every_peak_is_numbered_and_reasons_are_given(found):
    assert {"0", "1", "2", "3", "4-5", "4-5: saturated", "beads"} <= set(texts(draw_peak_set(found)))


def test_a_curve_is_as_tall_as_its_peak(found):
    ax = Figure().add_subplot()
    draw_histogram(ax, found.runs[0], found.peaks[:1])
    histogram = found.runs[0].histogram
    middle = np.searchsorted(histogram.edges[0], found.peaks[0].mean)
    assert ax.lines[0].get_ydata().max() == pytest.approx(histogram.counts[middle - 4 : middle + 4].mean(), rel=0.3)


@pytest.mark.parametrize(
    ("names", "gate", "lines"),
    [
        (["FSC-A", "SSC-A"], {}, 1),
        (["SSC-A"], {}, 2),
        ([], {}, 0),
        (["FSC-A", "SSC-A"], {"FSC-A": (5e4, np.inf), "SSC-A": (0, 6e4)}, 1),
    ],
)
def test_each_kind_of_gate(tmp_path, names, gate, lines):
    ax = Figure().add_subplot()
    draw_gate(ax, surveyed(tmp_path, [*names, "FITC-A"], PeakOptions(gate=gate)).runs[0])
    assert len(ax.lines) == lines and texts(ax.figure)


def test_names_are_not_read_as_formulas(found):
    name = r"$\nonsense{ $"
    run = replace(found.runs[0], name=name, gate=replace(found.runs[0].gate, channels=(name, name)))
    assert name in texts(draw_peak_set(PeakSet(name, (run,), tuple(replace(p, run=name) for p in found.peaks))))


def test_no_peaks_no_runs_and_many_runs():
    assert texts(draw_peak_set(PeakSet("", (), ()))) == []
    many = draw_peak_set(PeakSet("FL1", tuple(Run(f"run {i}", reason=NO_BEADS) for i in range(40)), ()))
    assert len(many.axes) == 36 and "36 of 40" in many.get_suptitle()


def numbers_on(axis):
    """What the labels in view say, and where they stand."""
    low, high = axis.get_view_interval()
    places = [place for place in axis.get_majorticklocs() if low <= place <= high]
    words = axis.get_major_formatter().format_ticks(places)
    return [float(word.translate(str.maketrans({"k": "e3", "M": "e6", "G": "e9"}))) for word in words], places


@settings(max_examples=300)
@given(size=st.floats(-8, 13), width=st.floats(-4, 7), knee=st.none() | st.floats(-5, 1), sign=st.sampled_from([1, -1]))
def test_any_range_has_numbers_that_say_where_they_stand(size, width, knee, sign):
    low = 10**size * (1 if knee is None else sign)
    high = low + abs(low) * 10**width
    ax = Figure().add_subplot()
    for most in (2, 3, 8):
        style.scale(ax, "x", low, high, 0.0 if knee is None else max(high, -low) * 10**knee, most)
        said, places = numbers_on(ax.xaxis)
        assert 2 <= len(set(said)) == len(places) <= 2 * most + 1
        assert said == pytest.approx(places, rel=0, abs=1e-4 * (high - low))


@pytest.mark.parametrize("centre", [0.004, 6360, 1.7e6, -40])
def test_one_narrow_peak_has_numbers_on_every_axis(tmp_path, centre):
    rng = np.random.default_rng(1)
    centres = {"FSC-A": 6.3e4, "SSC-A": 2.7e4, "FITC-A": centre}
    columns = {name: value * rng.normal(1, 0.01, 2000) for name, value in centres.items()}
    write_fcs(tmp_path / "one.fcs", columns, ceiling=2**22)
    figure = draw_peak_set(survey(prepare([read_fcs(tmp_path / "one.fcs")], PeakOptions(), name="one"), "FITC-A"))
    assert [len(set(numbers_on(axis)[0])) >= 2 for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)] == [True] * 4

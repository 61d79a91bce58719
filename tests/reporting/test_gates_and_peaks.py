import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from cytobayes.beads import PeakOptions, prepare, survey
from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs_writer import write_fcs
from cytobayes.model.acquisition import simulate_run
from cytobayes.model.moments import Parameters
from cytobayes.model.peaks import PeakSet, Run
from cytobayes.model.reasons import NO_BEADS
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

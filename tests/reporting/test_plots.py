from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure

import cytobayes
from cytobayes import InputError
from cytobayes.model.reasons import SATURATED
from cytobayes.reporting.plots import KINDS, style
from cytobayes.reporting.plots.gates_and_peaks import draw_histogram
from tests import cases, reported


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    return cytobayes.load(reported.study(tmp_path_factory) / "result.nc")


@pytest.fixture(scope="module")
def awkward():
    """A table with a blank below zero, runs without beads and a fixed value."""
    truth = replace(cases.DIGITAL[0], k_a=0.5, B_mean=-2)
    table = cases.table(truth, cases.DIGITAL[1][:4], [1], led=True)
    return cytobayes.fit(table, engine="stanli", outside={"sigma_v2": 0.0005})


@pytest.mark.parametrize("name", KINDS)
def test_every_figure_is_drawn_whole(awkward, name):
    figure = cytobayes.plot(awkward, name)
    figure.draw_without_rendering()
    drawn, page = figure.get_tightbbox(), figure.bbox_inches
    assert drawn.x0 > -0.02 and drawn.y0 > -0.02 and drawn.x1 < page.x1 + 0.02 and drawn.y1 < page.y1 + 0.02
    assert any(ax.has_data() or ax.texts for ax in figure.axes)


def test_a_mean_below_zero_is_on_the_axis(awkward):
    blank = next(peak.mean for peak in awkward.peak_set.used if peak.population == 0)
    assert cytobayes.plot(awkward, "spread").axes[0].get_xlim()[0] < blank < 0


def test_the_band_is_the_true_spread(sweep):
    ax = cytobayes.plot(sweep, "spread", run=reported.NAME).axes[0]
    (x, low), (_, high) = (line.get_data() for line in ax.lines[:2])
    gain = reported.gain(500)
    truth = np.sqrt(reported.TRUTH.variance(x / gain - reported.TRUTH.blank, gain))
    assert np.all((0.97 * low < truth) & (truth < 1.03 * high) & (high < 1.15 * low))


def test_the_numbers_of_crowded_peaks_do_not_overlap(sweep):
    run = sweep.peak_set.run("400V.fcs")
    own = [peak for peak in sweep.peak_set.peaks if peak.run == run.name]
    means = [own[-1].mean * factor for factor in (1.02, 1.03)]
    own += [replace(own[-1], population=5 + i, mean=mean, reason=SATURATED) for i, mean in enumerate(means)]
    figure = Figure(figsize=(3.4, 1.4))
    draw_histogram(figure.add_subplot(), run, own, reasons=False)
    texts = figure.axes[0].texts
    assert [text.get_text() for text in texts] == ["0", "1", "2", "3", "4", "5-6"]
    boxes = [text.get_window_extent().padded(-0.5) for text in texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_curves_differ_in_more_than_colour():
    for trait in ("line", "marker", "hatch"):
        assert len({getattr(look, trait) for look in style.LOOKS}) == len(style.LOOKS)


def test_a_figure_is_saved_once(sweep, tmp_path):
    cytobayes.plot(sweep, "gain", out=tmp_path / "gain.png")
    assert (tmp_path / "gain.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="exists already"):
        cytobayes.plot(sweep, "gain", out=tmp_path / "gain.png")


def test_a_failed_fit_marks_its_figures(sweep):
    failed = sweep.recording(diagnostics=replace(sweep.record.diagnostics, passed=False))
    assert "failed" in cytobayes.plot(failed, "gain").get_suptitle()


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("ratios", {}, "histograms, spread"),
        ("budget", {"run": "absent.fcs"}, "400V.fcs"),
        ("ridge", {"run": "400V.fcs"}, "Leave out"),
        ("gain", {"out": "gain.txt"}, "PNG"),
    ],
)
def test_bad_requests_are_refused(sweep, name, options, words):
    with pytest.raises(InputError, match=words):
        cytobayes.plot(sweep, name, **options)

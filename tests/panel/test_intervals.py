"""The intervals hold the truth, on simulated mixtures and on real controls that the panel has not seen."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import cytobayes
from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs.compensation import stated_spillover
from cytobayes.model.dye_intervals import KNOTS, SCORES, ErrorModel, knots
from cytobayes.model.optics import Laser
from tests.panels import REAL, Bench, controls_of, covered, held_out


def test_the_compiled_figures_are_those_of_a_normal_error():
    sd, slope, linear, quadratic = np.array([10.0, 30.0]), 0.4, 2.0, 0.0004
    spreading = np.zeros((2, KNOTS, 2))
    spreading[0, :, 1] = slope * knots(7.0)
    unstained = np.tile(sd[:, None, None] * SCORES, (1, 2, 1))
    terms = np.full(2, linear), np.full(2, quadratic), np.full(2, np.inf)
    model = ErrorModel(unstained, np.full(2, 7.0), spreading, np.array([0.0, 50.0]), *terms)
    amounts = np.array([[-25.0, 12.0], [3.0, -200.0], [5000.0, 80.0], [123456.0, 9000.0]])
    oversize = np.array([0, 0, 0.5, 0])
    for (first, amount), extra, found in zip(amounts, oversize, model.figures(amounts, oversize)[:, 1].T, strict=True):
        absent = sd[1] ** 2 + slope * max(first, 0) + (50 * extra) ** 2

        def variance(f, absent=absent):
            return absent + linear * max(f, 0) + quadratic * max(f, 0) ** 2

        def beyond(f, amount=amount):
            return (amount - f) ** 2 - stats.norm.ppf(0.975) ** 2 * variance(f)

        limits = [optimize.brentq(beyond, amount, amount + side) for side in (-1e5, 1e5)]
        expected = [amount, variance(amount) ** 0.5, *limits, stats.norm.cdf(amount / absent**0.5)]
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-9)


def test_mixtures_are_covered_and_each_part_of_the_interval_is_needed(bench):
    table = cytobayes.events(bench.panel, bench.sample).table
    assert np.all(np.abs(covered(table, bench.names, bench.amounts, bench.levels) - 0.95) < 0.02)
    model, amounts = bench.panel.error_model, table[[f"{name}:mean" for name in bench.names]].to_numpy()
    for part, level in (("spreading", 0), ("linear", 2), ("quadratic", 2)):
        _, _, lower, upper, _ = replace(model, **{part: 0 * getattr(model, part)}).figures(amounts)
        assert ((bench.amounts >= lower.T) & (bench.amounts <= upper.T))[
            bench.levels == [0, 100, 15_000][level]
        ].mean() < 0.93


def test_the_probability_is_uniform_without_the_dye_and_agrees_with_the_limit(bench):
    table = cytobayes.events(bench.panel, bench.sample).table
    for k, name in enumerate(bench.names):
        p = table[f"{name}:p_positive"][table["flag"] == ""]
        absent = p[bench.levels[p.index, k] == 0]
        assert np.abs(np.quantile(absent, [0.1, 0.5, 0.9]) - [0.1, 0.5, 0.9]).max() < 0.04
        assert ((p > 0.975) == (table[f"{name}:lower"][p.index] > 0)).all()
        assert (p[bench.levels[p.index, k] == 15_000] > 0.999).all()


def test_the_spillover_and_the_prediction_are_the_true_ones(bench):
    arrays = bench.panel.arrays
    assert [dye.channel for dye in bench.panel.record.dyes.values()] == bench.channels
    assert np.all(np.abs(arrays["spillover"] - bench.spillover) <= 4 * arrays["spillover_sd"] + 1e-12)
    assert arrays["spillover_sd"].max() < 0.002
    assert arrays["autofluorescence"].values == pytest.approx(bench.autofluorescence, rel=0.06)
    ratios = [x.observed.median / x.predicted.median for x in bench.panel.spreading if x.matters]
    assert len(ratios) > 5 and np.abs(np.log(ratios)).max() < np.log(1.2) and not bench.panel.warnings


def test_capture_beads_serve_a_sample_of_cells_on_a_spectral_instrument(tmp_path):
    bench = Bench((Laser(12, 0.015),) * 3, dyes=5)
    files, unstained = bench.controls(tmp_path, beads=True, events=3000)
    panel = cytobayes.panel(files, unstained=unstained)
    assert len(panel.channels_used) == 36 and {dye.against for dye in panel.record.dyes.values()} == {"own negatives"}
    amounts, levels = bench.mixture(6000)
    sample = bench.write(tmp_path / "cells.fcs", bench.columns(amounts))
    events = cytobayes.events(panel, sample)
    absent, _, bright = covered(events.table, bench.names, amounts, levels)
    assert 0.93 < absent < 0.99 and bright < 0.05  # with no calibration, a bright dye has no limits
    assert events["dye1:mean"].notna().all() and "no_own_noise" in [notice.code for notice in events.warnings]
    assert "outside_gate" in [notice.code for notice in cytobayes.events(cytobayes.panel(files), sample).warnings]


def test_without_beads_a_dim_dye_is_still_covered(bench):
    panel = cytobayes.panel(bench.files, unstained=bench.unstained)
    absent, dim, _ = covered(cytobayes.events(panel, bench.sample).table, bench.names, bench.amounts, bench.levels)
    assert 0.93 < absent < 0.98 and 0.93 < dim < 0.985
    assert all(pair.predicted is None for pair in panel.spreading)


def test_a_tandem_that_varies_is_named_as_far_above_the_prediction(bench, tmp_path):
    amounts = bench.stained(0)
    columns = bench.columns(amounts)
    columns[bench.channels[3]] += amounts[:, 0] * bench.rng.normal(0.03, 0.01, len(amounts))
    files = bench.files | {"dye1": bench.write(tmp_path / "tandem.fcs", columns)}
    panel = cytobayes.panel(files, unstained=bench.unstained, beads=bench.folder / "beads.nc")
    assert [(pair.source, pair.into) for pair in panel.spreading if pair.far_above] == [("dye1", "dye4")]
    assert "Far above it are dye1 into dye4" in " ".join(str(panel).split())


def test_amounts_take_the_unit_that_the_beads_assign(bench, tmp_path):
    values = "\n".join(str(7 * label) for label in (150, 400, 1250, 3200, 9000, 25000, 54000))
    (tmp_path / "lot.csv").write_text(f"L1D1-A (MEFL)\n{values}\n")
    assigned = {"table": tmp_path / "lot.csv", "includes_autofluorescence": False}
    beads = cytobayes.fit(
        bench.folder / "rainbow.fcs", channels=["L1D1-A", "L1D2-A"], assigned=assigned, engine="stanli"
    )
    panel = cytobayes.panel(bench.files, unstained=bench.unstained, beads=beads)
    assert [dye["unit"] for dye in panel.summary()["dyes"].values()] == ["MEFL", None, None, None]
    assert [notice.code for notice in panel.warnings] == ["uncalibrated_detectors"]
    table = cytobayes.events(panel, bench.sample).table
    shares = covered(table, ["dye1"], 7 * bench.amounts[:, :1], bench.levels[:, :1])
    assert shares.min() > 0.93 and shares.max() < 0.99
    assert table["dye4:lower"][bench.levels[:, 3] == 15_000].isna().mean() > 0.9


@pytest.mark.parametrize("name", REAL)
def test_real_controls_hold_zero_on_the_half_that_was_left_out(data, tmp_path, name):
    shares = held_out(data, name, tmp_path)
    assert 0.93 < shares.unflagged.mean() < 0.98 and shares.unflagged.min() > 0.85
    if name != "proteins":  # whose dyes hardly overlap
        assert shares.unstained_alone.mean() < 0.85 and shares.unstained_alone.min() < 0.3


def test_real_spillover_is_near_the_labs_own_and_a_dye_with_no_control_is_noticed(data):
    files, unstained = controls_of(data, "antibodies")
    panel = cytobayes.panel(files, unstained=unstained)
    _, names, rows = stated_spillover(read_fcs(unstained).keywords)
    own = [dye.channel for dye in panel.record.dyes.values()]
    theirs = rows[np.ix_(*[[names.index(channel) for channel in own]] * 2)]
    assert np.abs(panel.arrays["spillover"].sel(channel=own).values - theirs).max() < 0.025
    assert sorted(panel.channels_used) == sorted(own) and len(panel.summary()["lab_matrix"]["entries"]) == 30
    warned = {x.code: x.message for x in cytobayes.events(panel, data / "panels/antibodies/sample.fcs").warnings}
    assert "Alexa Fluor 405-A" in warned["unexplained_light"]
    assert "unexplained_light" not in [x.code for x in cytobayes.events(panel, files["PE"]).warnings]


def test_real_beads_give_a_floor_that_most_pairs_are_near(data):
    own = "FITC-A,PerCP-Cy5-5-A,Pacific Blue-A,Pacific Orange-A,APC-A,APC-Cy7-A,PE-A,PE-Cy7-A".split(",")  # noqa: SIM905
    beads = cytobayes.fit(data / "stanford-lsrii/beads.fcs", channels=own, engine="stanli")
    pairs = [pair for pair in cytobayes.panel(data / "panels/stanford-dyes", beads=beads).spreading if pair.matters]
    ratios = np.array([pair.observed.median / pair.predicted.median for pair in pairs])
    assert len(ratios) > 20 and ratios.min() > 0.9 and np.median(ratios) < 1.15 and ratios.max() < 2

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from cytobayes.batches.change_detection import DRIFT, detect_changes
from cytobayes.batches.schema import BatchConfig
from cytobayes.batches.table import moves, notices, tabulate
from tests.batches.days import day


def marks(values, error=0.001):
    changes = detect_changes(values, np.full(len(values), error), DRIFT)
    return np.flatnonzero(changes.single).tolist(), np.flatnonzero(changes.step).tolist()


@pytest.mark.parametrize(("drift", "memory"), [(0.01, 0.0), (0.03, 0.0), (0.03, 0.5)])
def test_ordinary_drift_is_seldom_marked(drift, memory):
    noise = np.random.default_rng(1).normal(0, drift, (150, 100))
    series = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
    assert sum(len(days) for values in series for days in marks(values)) < 0.0025 * series.size
    # Limits from each fit's own error would mark most days.
    assert np.mean(np.abs(series - series.mean(axis=1, keepdims=True)) > 3 * 0.001) > 0.5


def test_single_days_steps_and_a_return_are_told_apart():
    values = np.random.default_rng(2).normal(0, DRIFT, 120)
    values[[0, 20, 21, 119]] += 0.1
    values[50:] -= 0.08
    values[80:86] += 0.2
    assert marks(values) == ([0, 20, 21, 119], [50, 80, 86])


def test_a_step_too_small_for_any_one_day_is_found():
    series = np.random.default_rng(3).normal(0, DRIFT, (100, 100)) + 0.03 * (np.arange(100) >= 60)
    assert np.mean([any(abs(at - 60) <= 2 for at in marks(values)[1]) for values in series]) > 0.9


def test_a_slow_decline_is_marked():
    assert marks(np.random.default_rng(4).normal(0, DRIFT, 200) - np.linspace(0, 0.15, 200))[1]


def test_an_imprecise_day_gets_wider_limits():
    values, errors = np.r_[np.zeros(20), 0.1], np.full(21, 0.001)
    assert detect_changes(values, errors, DRIFT).single[-1]
    assert not detect_changes(values, np.r_[errors[:-1], 0.05], DRIFT).single.any()


def table_of(days, **keys):
    usual = {"instrument": "A", "channel": "FITC-A", "quantity": "brightness", "setting": 400, "amplifier": 1}
    usual |= {
        "peaks": 8,
        "blank": True,
        "peak": 4,
        "yardstick": 4,
        "rank": 0,
        "centre": 1000,
        "error": 1,
        "passed": True,
    }
    rows = [usual | {"group": day(i), "acquired": day(i), "result": str(i)} | own for i, own in enumerate(days)]
    return tabulate(rows, BatchConfig(inputs="x", **keys))


@pytest.mark.parametrize("other", [{"setting": 450}, {"amplifier": 2}, {"peaks": 7}, {"blank": False}, {"peak": 3}])
def test_what_cannot_be_compared_is_a_series_of_its_own(other):
    table = table_of([{}] * 5 + [other | {"centre": 2500}] * 5 + [{}] * 2)
    assert table["series"].tolist() == [1] * 5 + [2] * 5 + [1] * 2
    assert not any(moves(table))


def test_a_setting_that_a_file_rounds_stays_in_its_series():
    rounded = [{"setting": 400.004999, "amplifier": 2.5}, {"setting": 400.005001, "amplifier": 2.500001}]
    assert table_of([*rounded, {"setting": 400.1, "amplifier": 2.5}])["series"].tolist() == [1, 1, 2]


def test_instruments_and_restarts_are_judged_apart():
    before, after = [{}] * 6, [{"centre": 2500}] * 6
    assert [(m["acquired"], m["description"]) for m in moves(table_of(before + after))] == [
        (day(6), "brightness +150.0 % from this day on")
    ]
    assert not any(moves(table_of(before + after, restart=[day(6)])))
    assert not any(moves(table_of(before + [one | {"instrument": "B"} for one in after])))


def test_settings_that_change_daily_can_be_followed():
    days = [{"setting": 400 + i, "centre": 1000 + 300 * (i == 7)} for i in range(12)]
    assert [notice.code for notice in notices(table_of(days))] == ["not_judged"]
    assert [move["acquired"] for move in moves(table_of(days, across_settings=True))] == [day(7)]


def test_a_term_near_zero_is_judged_without_a_percentage():
    centres = [3, -4, 1, -2, 5, 0, -1, 90, 2, -3]
    table = table_of([{"quantity": "c0", "centre": centre, "error": 4} for centre in centres])
    assert table.index[table["moved"] == "day"].tolist() == [7]
    assert table["change"][7] == pytest.approx(90, abs=2)
    assert pd.isna(table["change_percent"][7])


def test_failed_and_undated_fits_are_named_and_not_judged():
    table = table_of([{}] * 6 + [{"passed": False, "centre": 5}, {"acquired": "", "centre": 5}])
    assert not any(moves(table))
    assert [notice.code for notice in notices(table)] == ["diagnostics_failed", "no_date"]

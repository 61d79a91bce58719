"""What a printed fit starts with: its answers, and what to measure next."""

import itertools
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import cytobayes
from cytobayes.errors import Notice
from cytobayes.inference.next_measurements import next_measurements
from cytobayes.inference.status import Status
from cytobayes.model.identifiability import QUANTITIES, Design, determined
from cytobayes.model.names import Name
from tests import cases
from tests.event_cases import from_files

TRUTH, LABELS, _ = cases.DIGITAL


@cache
def fitted(*gains, **runs):
    return cytobayes.fit(cases.table(TRUTH, LABELS, gains, 4000, **runs), engine="stanli")


def sd(c):
    return np.sqrt(TRUTH.variance(c, 1))


def next_codes(result):
    return [one["code"] for one in result.summary()["next_measurements"]]


def test_the_answers_are_the_truths():
    answers, z = json.loads(json.dumps(fitted(1).summary(), allow_nan=False))["answers"], norm.isf(0.05)
    truths = {
        "detection_limit": brentq(lambda c: c - z * sd(0) - z * sd(c), 0, 1e3),
        "Q": 1 / (TRUTH.sigma_s2 + TRUTH.sigma_t2),
        "cv_percent": 100 * sd(LABELS[-1]) / TRUTH.mean(LABELS[-1], 1),
    }
    for name, truth in truths.items():
        assert answers[name]["status"] == "identified"
        assert abs(answers[name]["mean"] - truth) < 3 * answers[name]["sd"] < 0.15 * truth
    assert (answers["brightest_peak"], answers["setting"]["outcome"]) == (7, "open")


def test_the_text_leads_with_them_and_then_with_three_measurements(tmp_path):
    fitted(1).save(tmp_path / "fit.nc")
    text = repr(cytobayes.load(tmp_path / "fit.nc"))
    assert text == repr(fitted(1))
    marks = ["Detection limit", "\nQ ", "CV of peak 7", "Setting to use", "\n1. ", "\n2. ", "\n3. ", "\nc[1]"]
    assert sorted(marks, key=text.index) == marks
    assert "\n4. " not in text and "no number of events" not in text


def test_a_measurement_that_is_made_settles_what_it_promised():
    steps = [fitted(1), fitted(0.25, 1, 4), fitted(0.25, 1, 4, led=True)]
    assert [next_codes(one)[0] for one in steps] == ["settings", "led", "lasers"]
    for before, after in itertools.pairwise(steps):
        for symbol in before.next_measurements[0].settles:
            assert before.is_open(symbol) and not after.is_open(symbol)
    assert steps[1].summary()["answers"]["setting"]["outcome"] == "range"


@pytest.mark.parametrize(
    ("design", "unused", "expected"),
    [
        (Design(8), (), ["settings", "led", "background"]),
        (Design(8, blank=False), (), ["blank", "settings", "led"]),
        (Design(7, blank=False), (0,), ["blank_run", "settings", "led"]),
        (Design(7, gains=2), (7,), ["led", "peaks", "background"]),
        (Design(8, gains=2, backgrounds=2, led=True), (), []),
    ],
)
def test_the_order_follows_the_design(design, unused, expected):
    statuses = {Name(x): Status.IDENTIFIED if x in determined(design) else Status.BOUNDED for x in QUANTITIES}
    found = next_measurements(design, statuses, unused)
    assert [one.as_json()["code"] for one in found] == expected
    assert all("settle" in str(one) for one in found)


def test_runs_that_differ_in_gain_at_one_setting_are_advised_a_gain():
    apart = from_files().recording(same_setting={name: name for name in from_files().record.same_setting})
    assert [one.summary()["answers"]["setting"]["axis"] for one in (from_files(), apart)] == ["setting", "gain"]


def test_wrong_assigned_values_come_first():
    shifted = {"values": [np.nan, *(2.0 * c for c in LABELS[1:-1])], "unit": "MEFL"}
    result = cytobayes.fit(cases.table(TRUTH, LABELS, [1]), engine="stanli", assigned=shifted)
    assert next_codes(result)[0] == "assigned" and "events" not in next_codes(result)
    assert result.summary()["answers"]["detection_limit"]["status"] == "bounded"


def test_a_fit_that_is_in_doubt_gives_no_answer_or_advice_that_rests_on_it():
    good = fitted(1)
    failed = good.recording(diagnostics=replace(good.record.diagnostics, passed=False))
    assert failed.summary()["answers"] is None and next_codes(failed) == []
    assert "Detection limit" not in repr(failed) and "No answers are given" in repr(failed)
    doubted = good.recording(warnings=(Notice("outside_conflict", "A value conflicts."),))
    assert next_codes(doubted) == ["outside"]
    assert repr(doubted).index("outside_conflict") < repr(doubted).index("What to measure next")

"""The recommended gain against the gains that the truth of a simulation needs."""

import numpy as np
import pytest
from scipy.optimize import brentq

import cytobayes
from cytobayes.analysis.recommendation import recommend
from tests import cases

TRUTH, LABELS, GAINS = cases.DIGITAL


@pytest.fixture(scope="module")
def fitted():
    return cytobayes.fit(cases.table(*cases.DIGITAL, events=5000))


def advised(result, ceiling):
    return recommend(result, cytobayes.setting_range(result, ceiling=ceiling))


def test_the_advised_range_is_safe_and_wastes_little(fitted):
    lowest = brentq(lambda gain: TRUTH.omega / TRUTH.variance(0, gain) - 0.1, 0.1, 100)
    top = lambda gain: TRUTH.mean(LABELS[-1], gain) + 3 * np.sqrt(TRUTH.variance(LABELS[-1], gain))  # noqa: E731
    highest = brentq(lambda gain: top(gain) - 1e6, 0.1, 100)
    advice = advised(fitted, 1e6)
    assert (advice.outcome, advice.axis) == ("range", "gain")
    assert lowest < advice.first < 1.2 * lowest and 0.95 * highest < advice.last < highest


def test_a_low_ceiling_leaves_no_setting(fitted):
    assert advised(fitted, 5e4).outcome == "conflict"


def test_one_gain_names_no_setting():
    assert advised(cytobayes.fit(cases.table(TRUTH, LABELS, GAINS[1:2])), 1e6).outcome == "open"

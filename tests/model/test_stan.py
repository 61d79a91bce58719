"""The Stan functions alone, against values worked out by hand or by SciPy, and the programs as a reader meets them."""

import functools
import math
import re
import subprocess

import numpy as np
import pytest
import stanli
from scipy import stats

from cytobayes.inference.engines.cmdstan import _library
from cytobayes.model import layout, lots_density, parameterisation
from cytobayes.model.moments import Parameters
from cytobayes.model.parameterisation import BEADS_ALONE, KEPT, MORE_THAN_BEADS, RESTORED, UNKNOWN
from cytobayes.model.quadrature import graded_rule, hermite_rule
from tests.conftest import ROOT
from tests.model.test_quadrature import by_quad

STAN = ROOT / "stan"
PROGRAMS = ["approximate", "full", "latent", "lots"]


@functools.cache
def library():
    files = ("names", "parameterisation", "summaries", "quadrature")
    includes = "".join(f"#include functions/{name}.stan\n" for name in files)
    return stanli.stan_to_mir(f"functions {{\n{includes}}}", include_paths=[STAN])


def call(name, **arguments):
    return stanli.Function(name, mir=library())(**arguments)


def logit(share):
    return math.log(share / (1 - share))


def test_a_share_of_one_limit_is_plain_and_a_share_of_two_stays_below_both():
    assert call("below_both", y=logit(0.3), first=1 / 10, second=0.0) == pytest.approx(3)
    # At t = 1, the odds (1 - t / 2) (1 - t / 4) / (t / 2 + t / 4) are a half.
    assert call("below_both", y=math.log(2), first=1 / 2, second=1 / 4) == pytest.approx(1)
    assert call("below_both", y=40.0, first=1 / 2, second=1 / 4) == pytest.approx(2)


def test_the_first_root():
    assert call("first_root", a=2.0, half_b=7.0, c=20.0) == pytest.approx(2)  # 2 (t - 2) (t - 5)
    assert call("first_root", a=1.0, half_b=1.0, c=3.0) > 1  # no root, and the vertex is at 1


def parameters_at(x, evidence, baseline, **case):
    case = {"has_blank": 1, "omega_last": 0, "direct": 0, "pinned": [0] * 8, "power": 1.0} | case
    x = np.array(x, float)
    return call(
        "parameters_at", x=x, evidence=evidence, baseline=baseline, middle_gain=2.0, over_subtraction=1.0, **case
    )


def test_the_parameters_of_beads_alone_under_a_kept_baseline():
    # blank 10, linear 3 and noise 30. floor = 15 is half of both its limits, at odds of 1/4, so omega = 15 * 2^2.
    x = [math.log(0.01), math.log(10), math.log(3), math.log(30), math.log(4), logit(0.5), 0, 0]
    # k_a is half of its least limit, where sigma_t2 = 3 - (15 - 0.01 k^2) / 10 - 0.02 k has no root: so of the blank.
    assert parameters_at(x, BEADS_ALONE, KEPT) == pytest.approx([5, 5, 5, 0.01, 1.425, 1.475, 60, 0])


def test_the_parameters_of_beads_alone_under_an_unknown_baseline():
    # blank -1, linear 3, floor 20 of a noise of 40. sigma_s2 is a third of linear, and k_a half the over-subtraction.
    x = [math.log(0.01), -1, math.log(3), math.log(40), 0, 0, logit(1 / 3), 0]
    B = 20 - 0.01 * 0.5**2 - 0.5
    assert parameters_at(x, BEADS_ALONE, UNKNOWN) == pytest.approx([0.5, B, -1.5, 0.01, 1.99, 1, 80, 0])


def test_the_parameters_where_sigma_s2_is_pinned():
    # The blank is all k_a, and sigma_s2 B takes a quarter of a noise of 40.
    x = [math.log(0.01), math.log(6), math.log(0.5), math.log(40), logit(0.25), 0, math.log(2), 0]
    p = parameters_at(x, MORE_THAN_BEADS, RESTORED, direct=1, omega_last=1, pinned=[0, 0, 0, 0, 0, 1, 0, 0])
    assert p == pytest.approx([6, 5, 0, 0.01, 0.5, 2, 120, 0])


@pytest.mark.parametrize("baseline", [UNKNOWN, KEPT])
def test_with_no_blank_every_share_gives_the_dimmest_peak_that_the_coordinates_state(baseline):
    for shares in np.random.default_rng(0).normal(size=(5, 4)):
        x = [math.log(0.01), math.log(10) if baseline == KEPT else 10, math.log(3), math.log(30), *shares]
        *values, c = parameters_at(x, BEADS_ALONE, baseline, has_blank=0)
        p = Parameters(*values)
        assert (p.mean(c, 1), p.variance(c, 2) / 2**2, p.linear + 2 * p.sigma_v2 * c) == pytest.approx((10, 30, 3))
        assert min(c, p.k_a, p.B, p.sigma_t2, p.sigma_s2, p.omega) > 0


def test_a_summary_stands_for_its_events():
    events = np.array([1.0, 2.0, 6.0])
    seen = {"seen_mean": [3.0], "seen_variance": [14 / 3], "n_mean": [3.0], "n_variance": [3.0]}
    gap = stats.norm.logpdf(events, 2, 3).sum() - stats.norm.logpdf(events, 3, events.std()).sum()
    assert call("normal_summaries", mu=[2.0], v=[9.0], **seen) == pytest.approx([gap])


def test_a_variance_of_little_weight_is_not_lifted_by_an_exact_mean():
    """With mu integrated out, the likelihood of v is that of a chi-square on n_variance degrees of freedom."""
    mu, degrees = np.linspace(-0.05, 0.05, 201), 10
    seen = {"seen_mean": 0.0, "seen_variance": 4.0, "n_mean": 1e6, "n_variance": float(degrees)}
    seen = {name: np.full(len(mu), value) for name, value in seen.items()}
    v = np.array([2.0, 4.0, 9.0])
    ours = np.log([np.exp(call("normal_summaries", mu=mu, v=np.full(len(mu), one), **seen)).sum() for one in v])
    exact, lifted = (stats.chi2.logpdf(4.0, n, scale=v / degrees) for n in (degrees, degrees - 1))
    assert np.diff(ours) == pytest.approx(np.diff(exact), abs=1e-4)
    assert np.diff(ours) != pytest.approx(np.diff(lifted), abs=0.1)


def log_normal(error, covariance):
    return stats.multivariate_normal(cov=covariance).logpdf(error) + len(error) / 2 * math.log(2 * math.pi)


@pytest.mark.parametrize(("group_end", "group"), [([1, 2, 3], [0, 1, 2]), ([2, 3], [0, 0, 1])])
def test_the_discrepancies_are_multivariate_normals(group_end, group):
    error, sampling, mean, variance = np.array([[0.5, -1, 2], [0.1, 0.2, 0.3], [10, 11, 50], [4, 5, 9]])
    same, given = np.equal.outer(group, group), {"error": error, "sampling": sampling, "group_end": group_end}
    ours = call("mean_discrepancy", seen_mean=mean, seen_variance=variance, nonlinearity=0.1, offset_error=0.5, **given)
    covariance = np.diag(variance * (sampling + 0.25)) + same * np.outer(mean, mean) / 100
    assert ours == pytest.approx(log_normal(error, covariance))
    ours = call("variance_discrepancy", variance_error=0.4, **given)
    assert ours == pytest.approx(log_normal(error, np.diag(sampling + 0.08) + same * 0.08))


def test_an_led_level():
    # The variance should be 2 * 3 + 4, and is e times that. Its log has a variance of 2 / 8 + 0.5^2.
    level = {"seen_variance": [10 * math.e], "n_variance": [8.0], "drive": [3.0], "led_floor": [4.0]}
    assert call("led_levels", sigma_s2=2.0, variance_error=0.5, **level) == pytest.approx(-0.5 * (math.log(0.5) + 2))


BRIGHT = {"beads": 400.0, "shot": 2.0, "light": 900.0, "steady": 50.0}
DIM = {"beads": 9.0, "shot": 2.0, "light": 1.0, "steady": 0.5}


def test_both_rules_give_the_integral_over_f():
    d = np.array([-3.0, 0.5, 4.0])
    nodes, weights = np.repeat(hermite_rule(9), len(d), axis=1)
    terms = {name: np.full(len(d), value) for name, value in BRIGHT.items()}
    ours = call("hermite_marginal", d=30 * d, nodes=nodes, weights=weights, **terms)
    assert ours == pytest.approx([by_quad(30 * one, **BRIGHT) for one in d], abs=1e-8)
    nodes, weights = graded_rule(96)
    ours = call("split_marginal", d=d, nodes=nodes, weights=weights, **DIM)
    assert ours == pytest.approx([by_quad(one, **DIM) for one in d], abs=1e-8)


def test_the_latent_density_is_that_of_f_times_that_of_x_given_f():
    d, u = np.array([-3.0, 4.0]), np.array([0.3, -1.0])
    spread = math.sqrt(9 * 2.5 / 11.5)
    e = d * 9 / 11.5 + u * spread
    each = stats.norm.logpdf(e, 0, 3) + stats.norm.logpdf(d, e, np.sqrt(2 * np.maximum(1 + e, 0) + 0.5))
    without_constant = each + math.log(spread) + 0.5 * math.log(2 * math.pi)
    assert call("log_joint", d=d, u=u, **DIM) == pytest.approx(without_constant.sum())


def test_the_probability_of_a_window():
    rules = {"window_point": [1, 3, 2, 1], "window_weight": [1.0, 2.0, 2.0, 0.0], "windowed": [10.0, 20.0]}
    ours = call("log_inside", log_density=np.log([0.1, 0.2, 0.3]), **rules)
    assert ours == pytest.approx(10 * math.log(0.1 + 2 * 0.2) + 20 * math.log(2 * 0.3))


def test_stan_and_numba_have_the_same_names_for_the_same_places():
    ours = vars(parameterisation) | vars(layout) | vars(lots_density)
    text = (STAN / "functions/names.stan").read_text() + (STAN / "lots.stan").read_text()
    theirs = dict(re.findall(r"int (\w+)\(\) \{ return (\d+); \}", text))
    assert {name for name in ours if name.startswith(("X_", "P_"))} < set(theirs)
    for name, value in theirs.items():
        assert int(value) == ours[name] + name.startswith(("X_", "P_")), name  # Stan counts from 1


def test_the_three_programs_of_one_lot_state_one_model():
    def model(program):
        text = (STAN / f"{program}.stan").read_text()
        return re.search(r"// The bead lot\..*?\] v = .*?;", text, re.DOTALL)[0]

    assert model("approximate") == model("full") == model("latent")


def test_no_line_picks_by_number():
    for path in STAN.rglob("*.stan"):
        code = re.sub(r"//.*|\b(vector|matrix|array)\[.*?\]", "", path.read_text())
        assert re.findall(r"\w+\[(?:[:\w]+, )?\d+(?::\d+)?\]", code) == [], path


@pytest.mark.parametrize("program", PROGRAMS)
def test_cmdstan_accepts_a_program_as_it_stands(cmdstan, program, tmp_path):
    stanc = _library()[1] / "bin" / "stanc"
    subprocess.run([stanc, "--include-paths=.", f"--o={tmp_path / 'out.hpp'}", f"{program}.stan"], cwd=STAN, check=True)

"""Stan against Numba, Numba against differences, and both against SciPy."""

import itertools
import json
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from cytobayes.inference.densities import approximate_density, event_density
from cytobayes.inference.engines.cmdstan import _executable
from cytobayes.inference.engines.programs import stan_source
from cytobayes.inference.engines.stanli import build_model
from cytobayes.inference.mode import Whitening, find_mode
from cytobayes.inference.sampling import whiten
from cytobayes.model.assumptions import PAPER_PARAMETERS, Assumptions, Outside
from cytobayes.model.model_data import build, log_prior
from cytobayes.model.quadrature import graded_rule, log_marginals
from cytobayes.model.quadrature_plan import make_plan
from tests.cases import DIGITAL, DIM, REAL, REAL_TWIN, peak_set

BASELINES = ["unknown", "kept", "restored"]


def at_mode(peaks, assumed):
    model = build(peaks, assumed)
    return model, find_mode(model.log_density, model.start)


def check_twins(density, mode, gradient_error=1e-8):
    target = whiten(density, mode)
    stan = build_model(stan_source(density.program), target.data)
    rng = np.random.default_rng(0)
    points = rng.normal(size=(4, len(mode.origin) + density.latents))
    ours, theirs = [target.log_density(z) for z in points], [stan.log_prob_grad(z) for z in points]
    assert np.ptp([a[0] - b[0] for a, b in zip(ours, theirs, strict=True)]) < 1e-8
    assert np.ptp([a[0] for a in ours]) > 0.1
    for a, b in zip(ours, theirs, strict=True):
        assert a[1] == pytest.approx(b[1], rel=gradient_error, abs=gradient_error)
    step = 1e-5 * rng.normal(size=points.shape[1])
    difference = (target.log_density(points[0] + step)[0] - target.log_density(points[0] - step)[0]) / 2
    assert ours[0][1] @ step == pytest.approx(difference, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(
    ("baseline", "blank", "gains", "extra"),
    list(itertools.product(BASELINES, [True, False], [1, 3], [{}, {"background": True, "copies": 2}, {"led": True}])),
)
def test_approximate_twins_agree_for_every_design(baseline, blank, gains, extra):
    truth, c, all_gains = REAL_TWIN
    peaks = peak_set(truth, c[not blank : 6], all_gains[:gains], 300, **extra)
    model, mode = at_mode(
        peaks, Assumptions(baseline, "volume" if blank else "surface", strict=bool(extra.get("led")) and blank)
    )
    check_twins(approximate_density(model), mode)


@pytest.mark.parametrize(
    ("baseline", "blank", "name"), list(itertools.product(BASELINES, [True, False], PAPER_PARAMETERS))
)
def test_approximate_twins_agree_with_outside_values(baseline, blank, name):
    truth, c, gains = REAL_TWIN
    value = getattr(truth, name)
    model, mode = at_mode(
        peak_set(truth, c[not blank : 6], gains, 300),
        Assumptions(baseline, outside={name: Outside(value, 0.01 * value)}),
    )
    check_twins(approximate_density(model), mode)
    assert getattr(model.unpack(mode.origin)[0], name) == pytest.approx(value, rel=0.05)


@pytest.mark.parametrize("latent", [False, True])
@pytest.mark.parametrize(
    ("case", "assumed", "options"),
    [
        (REAL, Assumptions("kept", strict=True), {}),
        (DIGITAL, Assumptions(), {"window": 3}),
        (DIGITAL, Assumptions(), {"window": 3, "copies": 2, "background": True, "led": True}),
        (DIM, Assumptions("kept", strict=True), {"window": 3}),
    ],
)
def test_per_event_twins_agree(case, assumed, options, latent):
    peaks = peak_set(*case, 100, **options)
    peaks = replace(peaks, peaks=(replace(peaks.peaks[0], sample=None), *peaks.peaks[1:]))
    model, mode = at_mode(peaks, assumed)
    probes = mode.draw(4, np.random.default_rng(0))
    start = np.append(mode.origin, np.zeros(0 if assumed.strict else 2 * len(model.peaks)))
    mode = find_mode(event_density(model, make_plan(model, probes)).log_density, start)
    plan = make_plan(model, probes, latent)
    # Under the split rule Stan differentiates the sum, and Numba sums the derivative: they meet as the rule gets fine.
    fine = np.array(graded_rule(200))
    if plan.peaks["split"].any():
        plan.peaks["rule"], plan.peaks["split"] = (0, 200), 1
        plan = plan._replace(rule=fine)
    check_twins(event_density(model, plan, latent), mode)


def stan_output(density, mode):
    """A few draws of `theta`, and what the program wrote beside them."""
    stan = build_model(stan_source(density.program), whiten(density, mode).data)
    output = stan.sample(chains=1, warmup=20, samples=5, max_depth=3, init_radius=0.5, refresh=0)
    return mode.origin + output["z"][:, : len(mode.origin)] @ mode.matrix.T, output


def density_of(program, model, mode):
    """With a whitening that is narrow enough for any of the three."""
    if program == "approximate":
        return approximate_density(model), mode
    size, latent = len(mode.origin) + 2 * len(model.peaks), program == "latent"
    density = event_density(model, make_plan(model, mode.origin[None], latent), latent)
    return density, Whitening(np.append(mode.origin, np.zeros(size - len(mode.origin))), 0.01 * np.eye(size))


def named_parameters(model, theta):
    p, c, gains = model.unpack(theta)
    named = {name: getattr(p, name) for name in (*PAPER_PARAMETERS, "B_mean")} | model.discrepancies(theta)
    named["c"] = np.stack([label for j, label in c.items() if j], axis=-1)
    return named | {"G": np.stack([gains[peak.run] for peak in model.members], axis=-1)}


@pytest.mark.parametrize("blank", [True, False])
@pytest.mark.parametrize("program", ["approximate", "full", "latent"])
def test_stan_writes_the_papers_parameters_by_name(program, blank):
    truth, c, gains = DIGITAL
    model, mode = at_mode(peak_set(truth, c[not blank : 5], gains, 30, background=blank), Assumptions())
    theta, output = stan_output(*density_of(program, model, mode))
    assert np.ptp(output["sigma_v2"]) > 0
    for name, values in named_parameters(model, theta).items():
        assert output[name] == pytest.approx(values, rel=1e-10), name


def likelihoods(density, points):
    return np.array([density(theta)[0] - log_prior(theta).sum() for theta in points])


def test_the_strict_likelihood_is_the_papers_sum_over_events():
    model, mode = at_mode(peak_set(*REAL, 500), Assumptions("kept", strict=True))
    points = mode.draw(5, np.random.default_rng(0))

    def by_scipy(theta, background=1):
        p, c, _ = model.unpack(theta)
        total = 0
        for peak in model.members:
            gain, bead = model.peak_set.run(peak.run).gain, c[peak.population] + p.k_a
            variance = (
                gain**2 * (bead**2 * p.sigma_v2 + c[peak.population] * p.sigma_t2 + p.sigma_s2 * (bead + p.B)) + p.omega
            )
            total += stats.norm.logpdf(peak.sample.values, gain * (bead + background * p.B), variance**0.5).sum()
        return total

    ours = likelihoods(model.log_density, points)
    assert np.ptp(ours - [by_scipy(theta) for theta in points]) < 1e-8
    assert np.ptp(ours - [by_scipy(theta, background=0) for theta in points]) > 1


@pytest.mark.parametrize("case", [DIM, REAL])
def test_the_compressed_full_likelihood_is_the_sum_over_events_in_their_windows(case):
    model, mode = at_mode(peak_set(*case, 1000, window=2.5), Assumptions("kept", strict=True))
    points = mode.draw(4, np.random.default_rng(1))
    plan = make_plan(model, mode.draw(8, np.random.default_rng(0)))

    def direct(theta, windows=1):
        p, c, _ = model.unpack(theta)
        total = 0
        for peak in model.members:
            gain, label = model.peak_set.run(peak.run).gain, c[peak.population]
            state = np.array(
                [0, gain**2 * p.bead_variance(label), gain * p.sigma_s2, gain * (label + p.k_a + p.B), p.omega]
            )
            grid = np.linspace(*peak.sample.window, 1001)
            events, inside = (
                log_marginals(x - p.mean(label, gain), state, 1, *graded_rule(96)) for x in (peak.sample.values, grid)
            )
            total += events.sum() - windows * len(events) * np.log(integrate.simpson(np.exp(inside), x=grid))
        return total

    ours = likelihoods(event_density(model, plan).log_density, points)
    assert np.ptp(ours - [direct(theta) for theta in points]) < 0.2
    assert np.ptp(ours - [direct(theta, windows=0) for theta in points]) > 2
    assert plan.points.shape[1] < 1000


def test_the_discrepancy_is_a_normal_whose_nonlinearity_replicates_share():
    model, mode = at_mode(peak_set(*DIGITAL, 300, copies=2), Assumptions())
    peaks, points = model.peaks, mode.draw(4, np.random.default_rng(0))
    cells = [(peak.run.rstrip("'"), peak.population) for peak in model.members]
    same = np.array([[a == b for a in cells] for b in cells])

    def dense(theta):
        bend, offset, relative = model.discrepancies(theta).values()
        mean, variance = model.moments(theta)
        of_means = (
            np.diag(peaks["variance"] * (1 / 300 + offset**2)) + same * np.outer(peaks["mean"], peaks["mean"]) * bend**2
        )
        of_logs = np.eye(len(peaks)) * (2 / 300 + relative**2 / 2) + same * relative**2 / 2
        return stats.multivariate_normal(mean, of_means).logpdf(peaks["mean"]) + stats.multivariate_normal(
            np.log(variance), of_logs
        ).logpdf(np.log(peaks["variance"]))

    assert np.ptp(likelihoods(model.log_density, points) - [dense(theta) for theta in points]) < 1e-7


@pytest.mark.parametrize(("baseline", "blank", "gains"), list(itertools.product(BASELINES, [True, False], [1, 3])))
def test_no_share_changes_the_likelihood_of_beads_alone_and_every_point_is_physical(baseline, blank, gains):
    model, mode = at_mode(peak_set(REAL[0], REAL[1][not blank :], REAL[2][:gains], 300), Assumptions(baseline))
    flat = [i for i, one in enumerate(model.free) if one.scale == "share" and (gains == 1 or one.name != "floor share")]
    points = np.tile(mode.origin, (200, 1))
    points[:, flat] = np.random.default_rng(0).uniform(-8, 8, (200, len(flat)))
    assert np.ptp(likelihoods(model.log_density, points)) < 1e-6
    p = model.unpack(points)[0]
    assert all((getattr(p, name) > 0).all() for name in PAPER_PARAMETERS)
    assert (p.B_mean <= p.B * (1 + 1e-12)).all()


def last_row(path):
    return np.array([line for line in path.read_text().splitlines() if line[:1] not in "#"][-1].split(","), float)


@pytest.mark.parametrize("program", ["approximate", "full", "latent"])
def test_compiled_stan_has_the_same_density_and_gradient(cmdstan, program, tmp_path):
    model, mode = at_mode(peak_set(*DIGITAL, 30, window=3, copies=2, led=True), Assumptions())
    density, mode = density_of(program, model, mode)
    target = whiten(density, mode)
    (tmp_path / "data.json").write_text(json.dumps({k: np.asarray(v).tolist() for k, v in target.data.items()}))
    gaps = []
    for z in np.random.default_rng(0).normal(size=(2, len(mode.origin) + density.latents)):
        (tmp_path / "init.json").write_text(json.dumps({"z": z.tolist()}))
        # CmdStan 2.27 has no log_prob method, but a step too short to move writes the density in full, and the
        # gradient to the diagnostic file's six figures. stanli's gradient is held to 1e-8 above.
        arguments = (
            "sample num_samples=1 num_warmup=0 adapt engaged=0 algorithm=hmc engine=nuts max_depth=1 stepsize=1e-300"
        )
        arguments += " data file=data.json init=init.json output file=out.csv diagnostic_file=both.csv sig_figs=17"
        subprocess.run(
            [_executable(stan_source(program), program), *arguments.split()],
            cwd=tmp_path,
            check=True,
            capture_output=True,
        )
        value, gradient = target.log_density(z)
        assert -last_row(tmp_path / "both.csv")[-len(z) :] == pytest.approx(gradient, rel=5e-6, abs=1e-8)
        written = pd.read_csv(tmp_path / "out.csv", comment="#").iloc[-1]
        gaps.append(written["lp__"] - value)
        for name, values in named_parameters(model, mode.origin + mode.matrix @ z[: len(mode.origin)]).items():
            assert written.filter(regex=rf"^{name}(\.|$)").to_numpy() == pytest.approx(values, rel=1e-10), name
    assert np.ptp(gaps) < 1e-8

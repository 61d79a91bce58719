import functools
import itertools
import os
import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import cytobayes
from cytobayes.inference.engines import EngineError, Numba, Stanli
from cytobayes.inference.engines.protocol import Effort, Target, z_columns
from cytobayes.inference.engines.stanli import _parsed, build_model
from cytobayes.inference.fit import Method, fit_peaks
from cytobayes.model.assumptions import Assumptions
from tests.cases import DIGITAL, SYNTHETIC, distance, peak_set, table


@pytest.fixture(params=["cmdstan", "stanli", "numba"])
def engine(request):
    return request.getfixturevalue("cmdstan") if request.param == "cmdstan" else request.param


@functools.cache
def small_fit(model, engine, seed):
    peaks = peak_set(DIGITAL[0], DIGITAL[1][:4], DIGITAL[2][1:], 60, window=3)
    return fit_peaks(peaks, Assumptions(), Method(model, engine, seed))


@pytest.mark.parametrize("model", ["approximate", "full", "latent"])
def test_the_engines_give_one_posterior(engine, model):
    reference = small_fit(model if model == "approximate" else "full", "stanli", 7)
    result = small_fit(model, engine, 1)
    assert result.passed
    assert result.summary()["engine"] == engine
    assert distance(result, reference) < 4.5


def test_a_different_posterior_would_be_noticed():
    results = [fit_peaks(peak_set(*DIGITAL, 500, seed), Assumptions(), Method(engine="stanli")) for seed in (0, 1)]
    assert distance(*results) > 10


def test_a_seed_fixes_the_draws(engine):
    peaks = peak_set(*SYNTHETIC, 500)
    first, again, other = (
        fit_peaks(peaks, Assumptions(), Method(engine=engine, seed=seed, effort=Effort(2, 200))) for seed in (5, 5, 6)
    )
    assert first.posterior.identical(again.posterior)
    assert not first.posterior.equals(other.posterior)


def test_neither_order_nor_unit_changes_the_posterior():
    events = table(*DIGITAL, 500)
    plain = cytobayes.fit(events, engine="stanli")
    shuffled = events.sample(frac=1, random_state=0)
    for factor in (1e-6, 1e5):
        result = cytobayes.fit(shuffled.assign(signal=shuffled["signal"] * factor), engine="stanli", seed=2)
        for name in result.posterior:
            result.posterior[name] /= factor ** {"sigma_v2": 0, "illumination": 0, "floor": 2, "omega": 2}.get(name, 1)
        assert distance(result, plain) < 4.5
        assert result.status == plain.status


@pytest.fixture
def no_stan(monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "absent"))
    monkeypatch.setitem(sys.modules, "stanli", None)


def test_auto_falls_back_to_numba(no_stan):
    result = cytobayes.fit(table(*SYNTHETIC, 500))
    assert (result.summary()["engine"], result.passed) == ("numba", True)
    assert cytobayes.doctor()["auto"] == "numba"


@pytest.mark.parametrize("name", ["cmdstan", "stanli"])
def test_a_named_engine_never_falls_back(no_stan, name):
    with pytest.raises(cytobayes.InputError, match=f"engine {name}.*cytobayes doctor") as refusal:
        cytobayes.fit(table(*SYNTHETIC, 500), engine=name)
    assert refusal.value.code == "engine_failed"


def test_an_engines_error_has_a_code_and_reads_as_a_sentence(no_stan):
    with pytest.raises(EngineError, match=r"^stanli does not load \(") as failure:
        Stanli().version()
    assert pickle.loads(pickle.dumps(failure.value)).finding.code == "engine_missing"


def test_z_is_taken_by_its_name():
    names = ["lp__", "z[1]", "z[2]", "theta[1]", "sigma_v2"]
    assert names[z_columns(names, 2)] == ["z[1]", "z[2]"]


def test_auto_prefers_cmdstan(cmdstan):
    assert cytobayes.fit(table(*SYNTHETIC, 500)).summary()["engine"] == "cmdstan"


def test_auto_passes_over_a_cmdstan_that_cannot_compile(cmdstan, monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("CYTOBAYES_CACHE", str(tmp_path))
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert cytobayes.fit(table(*SYNTHETIC, 500)).summary()["engine"] == "stanli"
    assert "CmdStan could not build" in caplog.text


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_stopped_fit_leaves_no_process_and_no_file(cmdstan, tmp_path):
    table(*SYNTHETIC, 500).to_csv(tmp_path / "events.csv")
    (tmp_path / "slow.toml").write_text('inputs = "events.csv"\n[sampler]\nwarmup = 100000\ndraws = 100000\n')
    command = [sys.executable, "-m", "cytobayes", "fit", "slow.toml", "--engine", "cmdstan", "--out", "result.nc"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        chains = []
        while not chains and process.poll() is None:
            time.sleep(0.05)
            try:
                chains = [
                    child for child in psutil.Process(process.pid).children() if "method=sample" in child.cmdline()
                ]
            except psutil.Error:
                continue
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert not any(chain.is_running() for chain in chains)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["events.csv", "slow.toml"]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_stops_nutpie_and_gives_no_short_posterior():
    calls = itertools.count()

    def log_density(z):
        if next(calls) == 3000:
            os.kill(os.getpid(), signal.SIGINT)
        return -z @ z / 2, -z

    with pytest.raises(KeyboardInterrupt):
        Numba().sample(Target("", {}, log_density), np.zeros((2, 3)), Effort(2, 50, 50_000), 1)


@pytest.mark.parametrize("damage", [lambda x: x[: len(x) // 2], lambda x: x[:-1] + b"B", lambda x: b"\xff"])
def test_a_damaged_program_in_the_cache_is_parsed_again(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("CYTOBAYES_CACHE", str(tmp_path))

    def log_density():
        _parsed.cache_clear()
        return build_model("parameters { real x; } model { target += -2.5 * x^2; }", {}).log_prob_grad([2.0])[0]

    assert log_density() == -10
    (kept,) = tmp_path.glob("stanli/*")
    intact, written = kept.read_bytes(), kept.stat().st_mtime_ns
    assert log_density() == -10 and kept.stat().st_mtime_ns == written
    kept.write_bytes(damage(intact))
    assert kept.read_bytes() != intact
    assert log_density() == -10 and kept.read_bytes() == intact

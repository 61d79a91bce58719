"""`simulate` and `identify`."""

import numpy as np
import pandas as pd
import pytest

import cytobayes
from cytobayes.io.config import read_config
from cytobayes.io.schema import Config
from tests.cases import REAL, SYNTHETIC
from tests.conftest import ROOT

CONFIGS = ROOT / "configs"


@pytest.mark.parametrize(("name", "case"), [("paper-synthetic", SYNTHETIC), ("paper-real", REAL)])
def test_the_papers_configs_simulate_the_papers_moments(name, case):
    truth, c, gains = case
    peaks = cytobayes.simulate(CONFIGS / f"{name}.toml", events=4000).groupby(["gain", "population"])["signal"]
    gain, label = np.repeat(gains, len(c)), np.tile(c, len(gains))
    errors = (peaks.mean().to_numpy() - truth.mean(label, gain)) / np.sqrt(truth.variance(label, gain) / 4000)
    assert np.abs(errors).max() < 4
    assert peaks.var().to_numpy() == pytest.approx(truth.variance(label, gain), rel=4 * (2 / 4000) ** 0.5)


def test_a_seed_fixes_the_table_and_the_file_holds_it(tmp_path):
    config = CONFIGS / "paper-synthetic.toml"
    first = cytobayes.simulate(config, tmp_path / "events.csv", events=20, seed=3)
    assert pd.read_csv(tmp_path / "events.csv")["signal"].to_numpy() == pytest.approx(first["signal"], rel=1e-12)
    assert first.equals(cytobayes.simulate(config, events=20, seed=3))
    assert not first.equals(cytobayes.simulate(config, events=20, seed=4))
    with pytest.raises(cytobayes.InputError, match="--force"):
        cytobayes.simulate(config, tmp_path / "events.csv", events=20)


def test_simulated_files_fit_back_to_their_truth(tmp_path):
    cytobayes.simulate(CONFIGS / "demo.toml", tmp_path, events=800)
    found = cytobayes.fit(tmp_path / "fit.toml", engine="stanli").summary()
    for name, truth in {"c[1]": 150, "c[7]": 54000, "sigma_v2": 0.0005, "sigma_s2": 1.8, "omega": 320}.items():
        row = found["parameters"][name]
        assert abs(row["mean"] - truth) < 4 * row["sd"] < 0.25 * truth
    assert "saturated" in {peak["reason"] for peak in found["peaks"]}


def test_the_commented_config_is_valid_with_every_line_switched_on(tmp_path):
    lines = (CONFIGS / "real-files.toml").read_text().splitlines()
    switched = [line[1:] if line[:1] == "#" and line[1:2].strip() else line for line in lines]
    (tmp_path / "all.toml").write_text("\n".join(switched))
    assert read_config(tmp_path / "all.toml", Config).outside.sigma_s2.sd > 0
    assert not read_config(CONFIGS / "real-files.toml", Config).background


def test_a_plan_without_values_gets_the_rules_alone():
    found = cytobayes.identify({"experiment": {"populations": 8, "gains": [1]}})
    rows = found.summary()["parameters"]
    assert found.summary()["flat_directions"] == 3
    assert rows["sigma_v2"]["determined"] and not rows["omega"]["determined"]
    assert "second detector setting" in repr(found)


def test_a_plans_precision_is_that_of_the_experiment():
    config = CONFIGS / "paper-synthetic.toml"
    plan = cytobayes.identify(config).summary()["parameters"]
    result = cytobayes.fit(cytobayes.simulate(config), baseline="kept", strict=True, engine="stanli")
    done = cytobayes.identify(result).summary()["parameters"]
    for name in ("c[1]", "c[4]", "sigma_v2", "omega"):
        assert plan[name]["sd"] == pytest.approx(done[name]["sd"], rel=0.15)
    assert plan["k_a"]["status"] == done["k_a"]["status"] == "bounded"
    assert "background run" in plan["k_a"]["settled_by"][0]

"""Result files."""

import hashlib
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

import cytobayes
from tests.cases import SYNTHETIC, table


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dossier é 1")
    table(*SYNTHETIC, 300).replace({"run": {"gain 1": "=é <b>"}}).to_csv(folder / "events.csv", index=False)
    return cytobayes.fit(folder / "events.csv", engine="stanli", seed=5, out=folder / "fit.nc"), folder


def test_a_result_comes_back_whole(result):
    fitted, folder = result
    loaded = cytobayes.load(folder / "fit.nc")
    assert loaded.summary() == fitted.summary() == cytobayes.summary(folder / "fit.nc")
    assert all(loaded.groups[name].equals(group) for name, group in fitted.groups.items())
    assert "&lt;b&gt;" in loaded._repr_html_() and "=é <b>" in repr(loaded)


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_xarray_alone_opens_it_and_finds_how_it_was_made(result, engine):
    fitted, folder = result
    with xr.open_datatree(folder / "fit.nc", engine=engine) as tree:
        assert {"posterior", "prior", "posterior_predictive", "sample_stats", "observed_data"} < set(tree.children)
        assert tree["posterior"]["c"].dims == ("chain", "draw", "population")
        assert tree["posterior"]["k_a"].attrs["status"] == fitted.status["k_a"]
        assert (tree.attrs["format_version"], tree.attrs["seed"]) == (1, 5)
        assert hashlib.sha256((folder / "events.csv").read_bytes()).hexdigest() in tree.attrs["inputs"]
        assert {"settings", "priors", "versions"} < set(tree.attrs)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_alone_opens_it(result):
    import arviz

    fitted, folder = result
    for data in (arviz.from_netcdf(str(folder / "fit.nc")), fitted.to_arviz()):
        assert float(arviz.rhat(data, var_names=["sigma_v2"])["sigma_v2"]) <= fitted.record.diagnostics.rhat_max + 1e-6


def test_a_later_format_and_other_files_are_refused(result, tmp_path):
    folder = result[1]
    with xr.open_datatree(folder / "fit.nc") as tree:
        tree.attrs["format_version"] = 99
        tree.to_netcdf(tmp_path / "later.nc")
    with h5py.File(tmp_path / "other.nc", "w") as file:
        file["x"] = np.arange(3)
    (tmp_path / "cut.nc").write_bytes((folder / "fit.nc").read_bytes()[:100_000])
    shutil.copy(folder / "events.csv", tmp_path / "table.nc")
    causes = {
        "later": "Upgrade",
        "other": "not a cytobayes result",
        "cut": "damaged",
        "table": "not a result",
        "no": "no such file",
    }
    for name, cause in causes.items():
        with pytest.raises(cytobayes.InputError, match=f"{name}.nc.*{cause}"):
            cytobayes.load(tmp_path / f"{name}.nc")

"""The cache of compiled kernels follows their sources."""

import os
import shutil
import subprocess
import sys

import pytest

from cytobayes.model.jit import jit
from tests.conftest import ROOT

KERNEL = """
from cytobayes.model.jit import jit
from ..numbers import (
    FACTOR,
)

@jit
def scaled(value):
    return FACTOR * value
"""
CALL = "from cytobayes.model.deep.kernel import scaled; print(scaled(1), len(scaled.stats.cache_hits))"


def test_a_kernel_in_a_subfolder_follows_a_constant_that_it_imports_in_any_way(tmp_path):
    model = shutil.copytree(ROOT / "cytobayes", tmp_path / "cytobayes") / "model"
    (model / "deep").mkdir()
    (model / "deep/kernel.py").write_text(KERNEL)

    def answer_and_hits(factor):
        (model / "numbers.py").write_text(f"FACTOR = {factor}\n")
        environment = os.environ | {"CYTOBAYES_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=tmp_path, env=environment).split()

    assert [answer_and_hits(factor) for factor in (2, 2, 3)] == [[b"2", b"0"], [b"2", b"1"], [b"3", b"0"]]


def test_a_kernel_that_the_cache_would_not_follow_is_refused():
    with pytest.raises(ValueError, match=r"outside cytobayes\.model"):
        jit(lambda: 1)

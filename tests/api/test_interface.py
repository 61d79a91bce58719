"""The public names as an editor, a type checker and a progress bar see them."""

import inspect
import re
import subprocess
import sys

import cytobayes
from cytobayes.api.keywords import FitOptions
from cytobayes.io.schema import Config
from tests import cases
from tests.conftest import ROOT

PROGRAM = """import cytobayes
result = cytobayes.fit(["a.fcs"], channel="FITC-A", model="full", gains=[1, 3], out="a.nc")
print(cytobayes.limits(result, setting=450), result.passed, cytobayes.compare("a", "b", margin=0.05).verdict)
cytobayes.fit(["a.fcs"], chanel="FITC-A")
cytobayes.fitt(1)
cytobayes.fit("a.fcs", model="ful")
cytobayes.compare("a", "b", margin="5 %")
"""


def test_mypy_catches_each_slip_and_passes_the_rest(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(tmp_path / "program.py")]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert set(re.findall(r"program\.py:(\d+): error", printed)) == {"4", "5", "6", "7"}, printed


def test_the_keywords_are_the_keys_of_a_config():
    assert set(FitOptions.__annotations__) == set(Config.model_fields) - {"inputs"} | {"unit"}
    assert {"channel", "seed"} <= set(inspect.signature(cytobayes.fit).parameters)
    assert "margin" in inspect.signature(cytobayes.compare).parameters


def test_every_public_name_loads():
    assert all(getattr(cytobayes, name) is not None for name in cytobayes.__all__)
    assert (ROOT / "cytobayes" / "py.typed").exists()


def test_progress_goes_to_the_callback_and_only_within_its_block():
    events, seen = cases.table(*cases.DIGITAL, events=300), []
    with cytobayes.watch_progress(seen.append):
        cytobayes.fit(events)
    begun, ended = ([step.description for step in seen if step.finished == is_end] for is_end in (False, True))
    assert begun and set(begun) == set(ended)
    count = len(seen)
    cytobayes.fit(events)
    assert len(seen) == count

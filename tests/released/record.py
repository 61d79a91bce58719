"""Record what a release writes. With that release installed: `python -m tests.released.record WORK OUT`.

A result holds its inputs' full paths, so `WORK` should be a new folder with a neutral name, such as `/example`.
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path

import cytobayes
from tests.released import program
from tests.released.inputs import ASSIGNED, write_inputs


def record(work, out):
    work.mkdir()
    write_inputs(work)
    small = {"channel": "FITC-A", "engine": "stanli", "baseline": "kept", "sampler": {"chains": 2, "draws": 700}}
    with contextlib.chdir(work):
        cytobayes.fit("fit.toml", out="assigned.nc")
        cytobayes.fit(["350V.fcs", "450V.fcs"], model="full", out="full.nc", **small)
        cytobayes.compare("450V.fcs", "new-lot.fcs", assigned=ASSIGNED, unit="MEFL", out="comparison.nc", **small)
        for name in ("assigned", "full", "comparison"):
            shutil.copy(f"{name}.nc", out)
            (out / f"{name}.json").write_text(json.dumps(cytobayes.summary(f"{name}.nc")) + "\n")
        (out / "interface.txt").write_text("\n".join(program.main()) + "\n")


if __name__ == "__main__":
    record(*(Path(argument).absolute() for argument in sys.argv[1:]))

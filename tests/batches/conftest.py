import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import cytobayes
from tests.batches.days import QUICK, day, write_day


@pytest.fixture(scope="session")
def here():
    """An executor in this process, which spares a test the start of workers."""
    with ThreadPoolExecutor(1) as pool:
        yield pool


@pytest.fixture(scope="session")
def lab(tmp_path_factory, here):
    """Three days and their finished batch, in `out`. Tests must copy it before they change it."""
    home = tmp_path_factory.mktemp("lab")
    for number in range(3):
        write_day(home / "beads" / f"{day(number)}.fcs", number)
    sampler = "".join(f"{key} = {json.dumps(value)}\n" for key, value in QUICK["sampler"].items())
    (home / "batch.toml").write_text(f'inputs = "beads"\nchannels = ["fitc-a"]\n[sampler]\n{sampler}')
    cytobayes.batch(home / "batch.toml", home / "out", executor=here)
    return home

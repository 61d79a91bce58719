"""Zero one random sector in each of many copies of a result, and see what `cytobayes summary` makes of it.

python benchmarks/damage.py RESULT.nc [COPIES]
"""

import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SECTOR = 4096


def summary(path):
    start = time.monotonic()
    command = [sys.executable, "-m", "cytobayes", "summary", str(path), "--json"]
    return subprocess.run(command, capture_output=True, text=True, timeout=60), time.monotonic() - start


def main(result, copies=200):
    content, intact = Path(result).read_bytes(), summary(result)[0].stdout

    def trial(number):
        start = SECTOR * random.Random(number).randrange(-(-len(content) // SECTOR))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "copy.nc")
            path.write_bytes((content[:start] + bytes(SECTOR) + content[start + SECTOR :])[: len(content)])
            done, seconds = summary(path)
        if done.returncode == 2 and "damaged" in done.stderr and "Traceback" not in done.stderr:
            return "refused, where the library hung or crashed" if "hangs" in done.stderr else "refused", seconds
        return "intact figures" if (done.returncode, done.stdout) == (0, intact) else f"WRONG at {start}", seconds

    with ThreadPoolExecutor(2) as pool:
        outcomes, seconds = zip(*pool.map(trial, range(int(copies))), strict=True)
    print(dict(Counter(outcomes)), f"slowest {max(seconds):.1f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])

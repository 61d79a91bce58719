"""How often is each warning raised on sound files? Every fluorescence area channel of each is fitted by itself.

python -m benchmarks.warning_rates
"""

import json
from collections import Counter

from benchmarks.peak_sets import DATA
from cytobayes.api.calibrate import calibrate
from cytobayes.beads import PeakOptions, collect, peak_channels, prepare
from cytobayes.beads.channels import is_height
from cytobayes.errors import InputError
from cytobayes.io.fcs import read_fcs
from cytobayes.io.schema import Config


def main():
    expected = json.loads((DATA / "expected.json").read_text())
    names = [name for name in expected if "tall_peaks" in expected[name] or name.startswith("lsrii-sweep")]
    fits, raised = 0, Counter()
    for name in names:
        run = prepare([read_fcs(DATA / name)], PeakOptions(), name=name)
        for channel in peak_channels(run):
            if is_height(channel):
                continue
            try:
                result = calibrate(collect([run], channel, PeakOptions()), Config(channel=channel), [])
            except InputError:
                raised["(refused)"] += 1
                continue
            fits += 1
            raised.update({notice.code for notice in result.warnings} or {"(none)"})
    print(f"{fits} fits of {len(names)} files")
    for code, count in raised.most_common():
        print(f"{code}: {count}")


if __name__ == "__main__":
    main()

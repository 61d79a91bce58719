"""The simulated inputs of the released results, byte for byte.

The results hold these files' hashes, so nothing here may change. No code of the package is used, NumPy's
`RandomState` never changes its stream, and the values are whole numbers, which no platform's last digit can move.
"""

import numpy as np

from tests.io.forge import Column, Recipe

LABELS = np.array([0, 400, 1250, 4000, 13000])
ASSIGNED = [800, 2500, 8000, 26000]
CONFIG = """\
inputs = ["350V.fcs", "450V.fcs"]
channel = "FITC-A"
baseline = "kept"
engine = "stanli"

[sampler]
chains = 2
draws = 700

[assigned]
values = [800, 2500, 8000, 26000]
unit = "MEFL"

[beads]
product = "Simulated beads"
lot = "AB01"
diameter = 3.2

[lab]
procedure = "QC-12"
"""


def _run(seed, voltage, day=1, brightness=1.0, events=300):
    random = np.random.RandomState(seed)
    gain, label = (voltage / 400) ** 7.7, brightness * LABELS[random.randint(len(LABELS), size=len(LABELS) * events)]
    volume = random.normal(1, 0.025, len(label))
    light = random.normal((label + 5) * volume, np.sqrt(0.6 * label)) + 15
    columns = {
        "FSC-A": 60000 * volume ** (2 / 3) * random.normal(1, 0.02, len(label)),
        "SSC-A": 40000 * volume * random.normal(1, 0.04, len(label)),
        "FITC-A": random.normal(gain * light, np.sqrt(gain**2 * 1.8 * light + 300)),
    }
    stored = [Column(name, values.round().astype(int).tolist(), "F", 32, 262144) for name, values in columns.items()]
    return Recipe(stored, {"$CYT": "Simulator", "$CYTSN": "7", "$DATE": f"{day:02}-JUN-2026", "$P3V": voltage}).build()


def write_inputs(folder):
    runs = {"350V.fcs": _run(1, 350), "450V.fcs": _run(2, 450), "new-lot.fcs": _run(3, 450, 2, 1.03)}
    runs |= {f"days/{day}.fcs": _run(10 + day, 450, day, 0.7 if day == 5 else 1.0) for day in range(1, 6)}
    (folder / "days").mkdir(exist_ok=True)
    for name, content in {**runs, "fit.toml": CONFIG.encode()}.items():
        (folder / name).write_bytes(content)

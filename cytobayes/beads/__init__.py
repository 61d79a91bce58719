"""From events to peaks: gating, finding populations, matching them across runs, and summarising them."""

from cytobayes.beads.collect import collect, peak_channels, survey
from cytobayes.beads.options import PeakError, PeakOptions
from cytobayes.beads.prepare import GatedRun, prepare
from cytobayes.beads.tables import from_tables

__all__ = ["GatedRun", "PeakError", "PeakOptions", "collect", "from_tables", "peak_channels", "prepare", "survey"]

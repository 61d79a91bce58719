"""Two bead lots: their ratios, the verdict, and the transfer of assigned values."""

from cytobayes.analysis.lots.across_channels import InstrumentComparison
from cytobayes.analysis.lots.compare import compare_lots
from cytobayes.analysis.lots.comparison import Comparison
from cytobayes.analysis.lots.compatibility import Lot
from cytobayes.analysis.lots.record import ComparisonRecord, InstrumentComparisonRecord

__all__ = [
    "Comparison",
    "ComparisonRecord",
    "InstrumentComparison",
    "InstrumentComparisonRecord",
    "Lot",
    "compare_lots",
]

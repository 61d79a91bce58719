"""Two bead lots: their ratios, the verdict, and the transfer of assigned values."""

from cytobayes.analysis.lots.compare import compare_lots
from cytobayes.analysis.lots.comparison import Comparison
from cytobayes.analysis.lots.compatibility import Lot

__all__ = ["Comparison", "Lot", "compare_lots"]

"""Reading FCS 2.0 to 3.2 and LMD files."""

from cytobayes.io.fcs.channels import Channel
from cytobayes.io.fcs.file import FcsFile, is_fcs, read_data_sets, read_fcs

__all__ = ["Channel", "FcsFile", "is_fcs", "read_data_sets", "read_fcs"]

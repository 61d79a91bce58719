"""The largest input that is accepted. Each limit is far above real use, and is checked before memory is taken."""

from os import PathLike

from cytobayes.errors import InputError
from cytobayes.messages import Message

MAX_EVENTS = 200_000_000  # in one FCS file, which is read in pieces
MAX_CHANNELS = 2_000  # of an FCS file; columns of a table
MAX_RUNS = 500  # in one fit
MAX_PEAKS = 32  # populations in one run, with the blank
MAX_TEXT_BYTES = 16 * 2**20  # a TEXT segment of an FCS file
MAX_KEYWORDS = 500_000  # in one TEXT segment
MAX_TABLE_BYTES = 2**30  # a table is held in memory whole
MAX_TABLE_CELLS = 200_000_000
MAX_XLSX_BYTES = 512 * 2**20  # once unpacked
MAX_REPORT_BYTES = 256 * 2**20
MAX_CONFIG_BYTES = 4 * 2**20
MAX_UPLOAD_BYTES = 4 * 2**30  # one file that is dropped on the page
MAX_ENTRY_BYTES = 2**20  # text that is typed or pasted there


def check_limit(source: str | PathLike[str], what: str, count: int, limit: int, remedy: str | Message = "") -> None:
    """Refuse `count` things called `what` (a plural) when they are more than `limit`."""
    if count > limit:
        remedy = remedy or Message("limit_remedy-split")
        raise InputError.of("over_limit", source, what=what, count=count, limit=limit, remedy=remedy)

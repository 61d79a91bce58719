"""The garbage collector's setting in a process of our own. A program that imports cytobayes keeps its own."""

import gc


def collect_seldom() -> None:
    """The libraries make about 300,000 objects that live to the end, and collecting among them finds nothing."""
    gc.set_threshold(500_000)

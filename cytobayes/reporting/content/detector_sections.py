"""The short section that each detector has in an instrument's report."""

from collections import Counter
from collections.abc import Iterator, Mapping

from cytobayes.analysis.instrument.result import Instrument
from cytobayes.inference.result import Result
from cytobayes.inference.tables import left_out
from cytobayes.io.text import value
from cytobayes.messages.lists import some
from cytobayes.model.names import Name
from cytobayes.reporting.content import answers
from cytobayes.reporting.content.reported_fit import ReportedFit
from cytobayes.reporting.document import Block, Callout, Facts, Heading, Paragraph

_PARAMETERS = ("blank", "sigma_v2", "linear", "floor", "omega", "sigma_s2")
_MOSTLY_ALIKE = ("Setting to use", "Left open")  # they follow from the design, which the detectors share
_MOST_EXCLUDED = 8


def _entries(instrument: Instrument, result: Result) -> dict[str, str]:
    fit, record = ReportedFit(result), result.record
    figures = [f"{name}: {value(result.quantities[Name(name)].figure)}" for name in _PARAMETERS]
    excluded = [f"{run}, {what}: {why}" for run, what, why in left_out(record.peak_set)]
    settings = sorted({run.setting for run in record.peak_set.runs if run.setting})
    entries = {
        "Largest noise": answers.limiting(fit),
        "Beads or instrument": answers.beads_share(fit),
        "Dimmest particle": answers.dimmest(fit),
        "Setting to use": answers.setting(fit),
        "Left open": answers.left_open(fit),
        "Parameters": "; ".join(figures) + ".",
        "Unit": answers.unit(fit) if record.assigned else "",
        "Settings that were run": ", ".join(f"{one:g}" for one in settings) if len(settings) > 1 else "",
        "Peaks": "" if record.peak_set.has_blank else "No blank was measured.",
        "Excluded": f"{some(excluded, _MOST_EXCLUDED, '; ')}." if excluded else "",
        "Also assumed": " ".join(one for one in result.assumptions if one not in instrument.record.assumptions),
    }
    return {name: text for name, text in entries.items() if text}


def _usual(sections: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """What most detectors would say in the same words, and so is said once."""
    counts = Counter((name, entries[name]) for name in _MOSTLY_ALIKE for entries in sections.values())
    return {name: text for (name, text), count in counts.items() if count > max(len(sections) / 2, 1)}


def detector_sections(instrument: Instrument) -> Iterator[Block]:
    sections = {name: _entries(instrument, fit) for name, fit in instrument.channels.items() if fit.passed}
    usual = _usual(sections)
    yield Heading("Each detector", 1)
    yield Paragraph(
        "Peaks are numbered by brightness, and peak 0 is the blank, a bead without label. For a detector's full "
        "report, with its budget, pictures and checks, give “cytobayes report” this result and --channel."
        + (" The following holds for each detector, unless its section says otherwise." if usual else "")
    )
    if usual:
        yield Facts(list(usual.items()))
    for name, fit in instrument.channels.items():
        own = [notice.message for notice in fit.warnings if notice not in instrument.warnings]
        yield Heading(name)
        if name not in sections:
            yield Callout("Its fit failed the diagnostics, so no conclusion is drawn.", own, grave=True)
            continue
        if own:
            yield Callout("Warning" if len(own) == 1 else f"{len(own)} warnings", own)
        yield Facts([(title, text) for title, text in sections[name].items() if usual.get(title) != text])

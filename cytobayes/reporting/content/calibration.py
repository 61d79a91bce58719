"""The report of a fit."""

from cytobayes.inference.result import Result
from cytobayes.reporting.content import answers, shared
from cytobayes.reporting.content.method import computation, method
from cytobayes.reporting.content.reported_fit import ReportedFit
from cytobayes.reporting.content.results import results, shares_picture
from cytobayes.reporting.document import Block, Document, Paragraph

TERMS = {
    "Shot noise": "The spread that comes from counting a finite number of photoelectrons.",
    "Range": "Given in place of an estimate where the data set only limits. No value within it is favoured.",
    "Status": "Identified: the data determine it. Bounded: they give limits only. Unidentified: they give no upper "
    "limit. Fixed: it was set, not measured.",
}


def describe(result: Result) -> Document:
    fit, runs, lot = ReportedFit(result), result.peak_set.runs, shared.bead_lot(result.record.config.beads)
    if result.passed:
        first: list[Block] = [answers.cards(fit), *shared.warnings(result), *answers.answers(fit), shares_picture(fit)]
    else:
        withheld = (
            "No conclusion is drawn, because the sampler did not explore the model well enough to be trusted. The "
            "figures on the following pages serve only to find the fault. These are the checks that a fit must pass:"
        )
        first = [*shared.warnings(result), Paragraph(withheld), *computation(fit), answers.legend(fit)]
    blocks = [
        *first,
        *results(fit),
        *method(fit),
        *shared.terms(TERMS),
        *shared.traceability(result, [(run.kind, run) for run in runs], [("Beads", lot)]),
    ]
    about = [shared.channel(result.record), fit.reference.instrument, shared.dates(runs), lot]
    return shared.document(result, "Bead calibration report", about, blocks)

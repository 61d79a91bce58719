"""The checks of `verify`, in order."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from cytobayes.api.load import from_content
from cytobayes.errors import InputError, Notice
from cytobayes.inference.result import Result
from cytobayes.inference.stored import Stored
from cytobayes.io.codec import encode
from cytobayes.io.results import is_intact, read_unchecked
from cytobayes.io.source import PathName
from cytobayes.messages import Message
from cytobayes.messages.lists import some
from cytobayes.progress import step
from cytobayes.verification.corrections import corrections_since
from cytobayes.verification.differences import Difference, changed_variables, differences, repeats_draws
from cytobayes.verification.inputs import check_input, check_settings
from cytobayes.verification.outcome import Check, Verification
from cytobayes.verification.refit import Paths, refit
from cytobayes.version import __version__

# A status or a warning on the edge of its rule can go either way with the draws. Where the refit cannot repeat them,
# a difference counts only if it stands under this many seeds.
SEEDS = 5
# What reading an edited record can raise, where it lacks a fact or holds one of another type.
_MALFORMED = (KeyError, IndexError, TypeError, AttributeError, ValueError, StopIteration, ZeroDivisionError)


def _lasting_differences(
    stored: Stored, paths: Paths, from_peaks: bool, excused: frozenset[str]
) -> tuple[set[Difference], bool]:
    """The differences that no seed removes, and whether the refit repeated every draw."""
    again = refit(stored, paths, from_peaks)
    # Thinning takes random numbers, which a fit of the peaks that were thinned already does not.
    exact = repeats_draws(stored, again) and not (from_peaks and stored.record.config.subsample)
    differing = differences(stored, again, exact)
    for attempt in range(1, SEEDS):
        topics = {difference.topic for difference in differing}
        if exact or topics <= excused or topics & excused & {"peaks"}:
            break
        differing &= differences(stored, refit(stored, paths, from_peaks, attempt), False)
    return differing, exact


def _check_refit(stored: Stored, paths: Paths) -> tuple[Check, list[Notice]]:
    made_by, in_memory = stored.record.versions["cytobayes"], not all(x.path for x in stored.record.inputs)
    corrections = corrections_since(made_by)
    excused = frozenset(topic for correction in corrections for topic in correction.topics)
    differing, exact = _lasting_differences(stored, paths, in_memory, excused)
    topics = {difference.topic for difference in differing}
    if "peaks" in topics & excused:
        # Other peaks change every figure. The file is judged by whether it follows from the peaks that it records.
        differing = _lasting_differences(stored, paths, True, excused - {"peaks"})[0]
        excused -= {"peaks"}
    a_new_fit = "a new fit " + ("of the recorded peaks" if in_memory else "from the recorded settings")
    if unexplained := [difference.name for difference in sorted(differing) if difference.topic not in excused]:
        beyond = "" if exact else ", beyond Monte Carlo error,"
        message = f"{a_new_fit} differs{beyond} in {some(unexplained, 8)}."
        if made_by != __version__:
            message += (
                f" The result was made by cytobayes {made_by}, and this is {__version__}, which knows of no correction "
                "in the software that explains that. The file appears to have been changed."
            )
        return Check("refit", "refit", "differs", message), []
    applied = [correction for correction in corrections if correction.topics & topics]
    listed = "; ".join(f"in {correction.version}, {correction.description}" for correction in applied)
    since = Message("corrected_since", version=made_by, corrections=listed)
    if any(correction.changes_figures for correction in applied):
        message = f"{a_new_fit} gives other figures. {since} Fit again, and use the new result."
        return Check("refit", "refit", "differs", message, corrected=True), []
    drawn = "figure" if stored.record.kind == "panel" else "draw"
    agreement = f"repeats every {drawn} and every recorded fact" if exact else "agrees within Monte Carlo error"
    notices = [Notice.of("software_corrected", since=since)] if applied else []
    return Check("refit", "refit", "same", f"{a_new_fit} {agreement}."), notices


def _obstacle(stored: Stored, paths: Paths) -> str:
    """Why it cannot be made again, if it cannot."""
    entries = stored.record.inputs
    if not isinstance(stored, Result) and not all(entry.path for entry in entries):
        return "it does not hold the data that were given in memory."
    if any(entry.path and entry.path not in paths and entry.role != "config" for entry in entries):
        return "it needs the inputs as they were."
    return ""


def _changed_content(stored: Stored, name: str, paths: Paths) -> Check:
    message = "its content does not match its checksum, so it was changed after it was written."
    with suppress(*_MALFORMED):  # with inputs missing or the record spoilt, there is no more to tell
        again = refit(stored, paths, not all(entry.path for entry in stored.record.inputs))
        if repeats_draws(stored, again) and (changed := [x.name for x in changed_variables(stored, again, 0.0)]):
            message += f" A refit gives the same values but for {some(changed, 8)}."
    return Check("content", name, "differs", message)


def _verified(
    stored: Stored, path: Path, intact: bool, others: Sequence[Path], report: PathName | None
) -> Verification:
    entries = stored.record.inputs
    sought = [check_input(entry, path, others) for entry in entries]
    of_inputs = [check for check, _ in sought]
    paths = {entry.path: place for entry, (_, place) in zip(entries, sought, strict=True) if place}
    if not intact:
        return Verification((_changed_content(stored, path.name, paths), *of_inputs))
    content = Check("content", path.name, "same", f"its content matches its checksum, {stored.record.checksum}.")
    of_report = []
    if report is not None:
        from cytobayes.verification.filed_report import check_report

        with step("Reading the report"):
            of_report.append(check_report(stored, Path(report)))
    notices = stored.failure
    if obstacle := _obstacle(stored, paths):
        of_refit = Check("refit", "refit", "skipped", obstacle)
    else:
        try:
            of_refit, corrected = _check_refit(stored, paths)
            notices += corrected
        except InputError as error:
            of_refit = Check("refit", "refit", "differs", f"it was refused. {error}")
    checks = (content, *of_inputs, *check_settings(stored, paths), of_refit, *of_report)
    return Verification(checks, tuple(map(encode, notices)))


def verify(
    result: Stored | PathName, *, inputs: PathName | None = None, report: PathName | None = None
) -> Verification:
    """Check a result file against its checksum, its inputs against their hashes, and all it states against a refit.

    Inputs are sought where they lay from the result, then where they were, then beside the result. `inputs` is a folder
    to search first. `report` is a filed HTML or PDF report, which must state this result's figures. The answer's
    `passed` is false if anything differs or is missing, and `checks` says what.

    This detects accidents. It is no signature: whoever can edit a result can also renew its checksum.
    """
    given = result.path if isinstance(result, Stored) else result
    if given is None:
        raise InputError.of("not_saved", "the result")
    if inputs is not None and not Path(inputs).is_dir():
        raise InputError.of("inputs_not_a_folder", inputs)
    path = Path(given)
    others = [] if inputs is None else sorted(filter(Path.is_file, Path(inputs).absolute().rglob("*")))
    try:
        groups, record = read_unchecked(path)
        return _verified(from_content(groups, record, path), path, is_intact(groups, record), others, report)
    except InputError as error:
        if error.code != "damaged_result":
            raise
        message = f"{error.cause}. {error.remedy}"
    except _MALFORMED as error:
        message = f"it was changed after it was written, so that its parts do not fit together ({error!r})."
    return Verification((Check("content", path.name, "differs", message),))

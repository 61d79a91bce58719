"""What several channels or samples have to say, with nothing said twice."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cytobayes.errors import Notice
from cytobayes.inference import by_channel
from cytobayes.messages import Message

# These differ only in their counts, which a table gives.
_FLAGGED = {
    "saturated-events": "saturated-some",
    "clipped-events": "clipped-some",
    "extrapolated-events": "extrapolated-some",
    "saturated-panel": "saturated-some_dyes",
    "extrapolated-panel": "extrapolated-some_dyes",
}


def gathered(warnings: Mapping[str, Sequence[Notice]]) -> list[Notice]:
    """Each warning once, with its code. One that only some of the channels or samples have begins with their names."""
    holders: dict[Notice, dict[str, None]] = {}
    for name, own in warnings.items():
        for notice in own:
            common = Notice.of(_FLAGGED[key]) if notice.finding and (key := notice.finding.key) in _FLAGGED else notice
            holders.setdefault(common, {})[name] = None
    notices = []
    for notice, names in holders.items():
        finding = Message("of_some", names=list(names), warning=notice.finding or notice.message)
        notices.append(
            notice if len(names) == len(warnings) else replace(notice, message=str(finding), finding=finding)
        )
    return notices


def by_reason(reasons: Mapping[str, str]) -> list[str]:
    """A sentence for each reason, after the channels that it holds for. One that names its channel stands alone."""
    return [
        f"{reason}." if len(names) == 1 and reason.startswith(f"{names[0]} ") else f"{', '.join(names)}: {reason}."
        for reason, names in by_channel.by_reason(reasons).items()
    ]

"""The Stan programs, as single texts: CmdStan's `#include` fails on paths with spaces."""

import re

from cytobayes.locations import bundled

_CONSTANT = re.compile(r"int ([A-Z][A-Z0-9_]*)\(\) \{ return (\d+); \}")


def _included(text: str) -> str:
    def read(match: re.Match[str]) -> str:
        return _included((bundled("stan") / match[1]).read_text(encoding="utf-8"))

    return re.sub(r"^#include (\S+)$", read, text, flags=re.MULTILINE)


def flatten(text: str) -> str:
    """With its includes, and with the value of each constant such as `KEPT()` in place of the call.

    The program means the same either way, but stanli takes ten times as long to build it with the calls.
    """
    text = _included(text)
    values = dict(_CONSTANT.findall(text))
    return re.sub(r"\b(\w+)\(\)", lambda call: values.get(call[1], call[0]), _CONSTANT.sub("", text))


def stan_source(program: str) -> str:
    return flatten(f"#include {program}.stan")

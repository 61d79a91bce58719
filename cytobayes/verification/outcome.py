"""What `verify` returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from cytobayes.io.text import Printable, wrapped

SCOPE = "This check detects accidents. It is no signature: whoever can edit a result can also renew its checksum."


@dataclass(frozen=True)
class Check:
    check: Literal["content", "input", "settings", "refit", "report"]
    name: str
    status: Literal["same", "differs", "missing", "skipped"]
    message: str
    corrected: bool = False  # it differs because the software was corrected since, and not because a file changed


@dataclass(frozen=True, repr=False)
class Verification(Printable):
    checks: tuple[Check, ...]
    warnings: tuple[Mapping[str, str], ...] = ()

    @property
    def faults(self) -> list[Check]:
        return [check for check in self.checks if check.status in ("differs", "missing")]

    @property
    def passed(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.passed

    def summary(self) -> dict[str, Any]:
        """The command's JSON."""
        checks = [asdict(check) for check in self.checks]
        return {"passed": self.passed, "checks": checks, "scope": SCOPE, "warnings": list(self.warnings)}

    def _verdict(self) -> str:
        if self.passed:
            skipped = any(check.status == "skipped" for check in self.checks)
            return "Verified, but for what was skipped." if skipped else "Verified."
        if all(check.corrected for check in self.faults):
            return "NOT verified: no file was changed, but the software has been corrected since."
        return f"NOT verified: {', '.join(dict.fromkeys(check.name for check in self.faults))}."

    def text(self, warnings: bool = True) -> str:
        lines = []
        for check in self.checks:
            status = check.status.upper() if check in self.faults else check.status
            lines += wrapped(f"{check.name}: {check.message}", f"{status:9}", " " * 9)
        return "\n".join([*lines, "", self._verdict(), SCOPE])

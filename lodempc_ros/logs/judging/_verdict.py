"""How a run ended, and the line that says so."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

OUTCOMES = ("good", "unfinished", "bad")  # from the best to the worst
ON_ITS_WAY = "on_its_way"
COMPROMISE = "compromise"
_MOST_NAMED = 3  # findings in the line


@dataclass(frozen=True)
class Finding:
    """Something that the user must know about a run.

    Attributes:
        kind: one word for a program. All but `ON_ITS_WAY` and `COMPROMISE` mean that the run ended badly.
        signal: the signal that it is about, if there is one.
        text: a clause, without a full stop.
    """

    kind: str
    signal: str | None
    text: str

    @property
    def is_failure(self) -> bool:
        return self.kind not in (ON_ITS_WAY, COMPROMISE)


@dataclass(frozen=True)
class Verdict:
    """The findings of a run, with causes before their effects.

    Attributes:
        checked: what is true if nothing was found, such as "no limit was passed".
    """

    findings: Sequence[Finding]
    checked: str

    @property
    def outcome(self) -> str:
        """One of `OUTCOMES`."""
        if any(finding.is_failure for finding in self.findings):
            return "bad"
        return "unfinished" if any(finding.kind == ON_ITS_WAY for finding in self.findings) else "good"

    @property
    def line(self) -> str:
        opening = {"good": "Ended well", "unfinished": "Still on its way", "bad": "Ended badly"}[self.outcome]
        texts = [finding.text for finding in sorted(self.findings, key=lambda finding: not finding.is_failure)]
        if len(texts) > _MOST_NAMED:
            texts[_MOST_NAMED:] = [f"and {len(texts) - _MOST_NAMED} more"]
        return f"{opening}: {'; '.join(texts) or self.checked}."

    def figures(self) -> dict[str, Any]:
        """For `--json`."""
        return {"outcome": self.outcome, "verdict": self.line, "findings": [asdict(each) for each in self.findings]}

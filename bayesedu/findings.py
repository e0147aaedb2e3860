"""What the library knows to be doubtful about a model or a fit. Every output shows the same list."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Literal

type Severity = Literal["failure", "warning", "note"]

SEVERITIES: tuple[Severity, ...] = ("failure", "warning", "note")


@dataclass(frozen=True)
class Finding:
    """Something that a reader of the results must know. `fit.findings` lists them.

    Attributes:
        problem: What was found, and where, in whole sentences.
        remedy: What to do about it.
        severity: A "failure" means that the draws cannot be relied on, so the fit has not
            converged. A "warning" puts a result in doubt. A "note" states a choice that was made
            for you.
        gist: A warning in a few plain words, for the opening of a report and the notes of a table.
    """

    problem: str
    remedy: str
    severity: Severity = "warning"
    gist: str = field(default="", compare=False)

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}".strip()

    @property
    def line(self) -> str:
        """The severity, the problem and the remedy as one text, as the terminal shows them."""
        return f"{self.severity.capitalize()}: {self}"


def ranked(findings: Iterable[Finding]) -> list[Finding]:
    """Each once, and the gravest first."""
    return sorted(dict.fromkeys(findings), key=lambda found: SEVERITIES.index(found.severity))


def to_json(findings: Iterable[Finding]) -> str:
    return json.dumps([asdict(found) for found in findings])


def from_json(text: str) -> list[Finding]:
    return [Finding(**found) for found in json.loads(text)]

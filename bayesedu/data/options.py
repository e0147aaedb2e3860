"""How to read a file, where the file cannot say; and the limits on what is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

MOST_BYTES = 4 * 2**30  # of a file, once decompressed
MOST_ROWS = 5_000_000
MOST_TERMS = 1000  # columns of a design
MOST_CELLS = 250_000_000  # rows times columns of a design: 2 GB
MOST_TEXT_CATEGORIES = 100  # dummies made from text without being asked for by C()
MOST_CHARACTERS = 10_000  # in a formula or an expression
MOST_DEGREE = 50  # of a polynomial or a spline basis

type Code = float | str


@dataclass(frozen=True)
class Reading:
    names: frozenset[str] = frozenset()  # words of the model that may be columns
    ids: frozenset[str] = frozenset()  # columns in which letter case matters
    missing_codes: Sequence[Code] | Mapping[str, Sequence[Code]] = field(default_factory=list)
    categorical: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None

    def codes(self, column: str) -> Sequence[Code]:
        if isinstance(self.missing_codes, Mapping):
            return self.missing_codes.get(column, self.missing_codes.get("default", ()))
        return self.missing_codes

"""A formula's text: its response, its terms and the columns that they read."""

import keyword
import re
from collections.abc import Collection
from copy import copy

import formulaic
import numpy as np
from formulaic.parser.types import Factor, Term

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from . import sizing
from .expressions import FORMULA_FUNCTIONS, Expression
from .options import MOST_CHARACTERS, MOST_TERMS
from .table import Table

NO_GROUPS = "This equation has no group effects. For a dummy for each group, write C(column)"
SYNTAX_HINTS = {
    r"`("
    + "|".join(keyword.kwlist)
    + ")`": "Inside a function, a Python keyword cannot name a column: rename it",
    r"(^|\s)\.(\s|$)": "A full stop does not stand for the other columns: name them",
    r"\w\s+\w": "Put a column name that has spaces in backticks",
}
MOST_EXPANSION = 50 * MOST_TERMS  # The bound counts each interaction once for each order.


class Formula:
    """`response ~ terms`, where the response is a column or the log of one.

    `grouping` tells someone who writes (1 | school) how this equation can have group effects.
    A `bare` formula is its terms alone, and may lack an intercept.
    """

    def __init__(self, text: str, role: str, grouping: str = NO_GROUPS, bare: bool = False) -> None:
        self.text, self.role = text, role
        if len(text) > MOST_CHARACTERS:
            raise InputError(
                f"The {role} formula is over {MOST_CHARACTERS:,} characters, the limit."
            )
        left, tilde, right = text.partition("~")
        response = re.fullmatch(r"((?:np\.)?log\()?\s*(`[^`]+`|[\w.]+)\s*(?(1)\))", left.strip())
        if bare and left.strip() and tilde:
            raise self.error("must be terms alone. Remove the ~ and what stands before it")
        if not (bare or (tilde and response)):
            raise self.error(
                'must read "column ~ terms" or "log(column) ~ terms". To model anything else, '
                "add it to the data as a column"
            )
        self.response, self.logged, right = "", False, right if tilde else text
        if response and not bare:
            self.response, self.logged = response[2].strip("`"), bool(response[1])
        self.quantity = f"log({self.response})" if self.logged else self.response
        try:
            small = sizing.expansion(right) <= MOST_EXPANSION
            self.terms = formulaic.Formula(right if small else "1", _ordering="none")
        except Exception as error:  # formulaic lets many kinds of error out of its parser.
            known = {r"\|": grouping} | SYNTAX_HINTS
            hints = [hint for pattern, hint in known.items() if re.search(pattern, right)]
            raise self.error(
                ". ".join([f"cannot be read: {first_line(error)}", *hints[:1]])
            ) from error
        if column := sizing.idle_power(right):
            raise self.error(
                f"raises {column} to a power, which in a formula means interactions and adds "
                f"nothing. Write I({column}**2), or poly({column}, 2, raw=True)"
            )
        if not small:
            raise self.error(
                f"expands to too many terms: the limit is {MOST_TERMS:,}. Use fewer interactions"
            )
        if not isinstance(self.terms, formulaic.SimpleFormula):
            advice = "Write one equation" if "~" in right else grouping
            raise self.error(f"has more than one ~ or |. {advice}")
        if not (bare or (self.terms and str(self.terms[0]) == "1")):
            raise self.error('needs its intercept. Remove the "0 +" or "- 1"')
        self.columns = list(dict.fromkeys(c for term in self.terms for c in columns_of(term)))
        if self.response in self.columns:
            raise self.error(f'has "{self.response}" on both sides. Remove it from the right')

    def error(self, problem: str) -> InputError:
        return InputError(f'The {self.role} formula "{self.text}" {problem}.')

    def reads(self) -> dict[str, list[str]]:
        """The columns that each term reads, the intercept aside."""
        return {str(term): columns_of(term) for term in self.terms[1:]}

    def part(self, terms: Collection[str]) -> "Formula":
        """With the intercept and these terms only."""
        return self._with([term for term in self.terms[1:] if str(term) in terms])

    def of_factor(self, factor: Factor) -> "Formula":
        """With the intercept and one factor of a term."""
        return self._with([Term([factor])])

    def _with(self, terms: list[Term]) -> "Formula":
        part = copy(self)
        part.terms = formulaic.SimpleFormula([self.terms[0], *terms], _ordering="none")
        part.columns = list(dict.fromkeys(c for term in terms for c in columns_of(term)))
        return part

    def codes(self, column: str) -> bool:
        """Whether a column stands inside C()."""
        return any(
            each.text.startswith("C(") and column in each.columns for each in self.expressions()
        )

    def expressions(self) -> list[Expression]:
        """The factors that are computed."""
        factors = (factor for term in self.terms for factor in term.factors)
        return [
            Expression(f.expr, FORMULA_FUNCTIONS)
            for f in factors
            if f.eval_method.value == "python"
        ]

    def response_values(
        self, table: Table, remedy: str = "Drop those rows, or model the column without the log."
    ) -> Floats:
        values = table.numbers(self.response)
        if self.logged and (values <= 0).any():
            raise table.error(
                f"{table.first(self.response, values <= 0)}, which has no logarithm. {remedy}"
            )
        return np.log(values) if self.logged else values


def columns_of(term: Term) -> list[str]:
    """The data columns that a term reads. Refuses a term that holds anything but arithmetic."""
    columns = []
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            columns += Expression(factor.expr, FORMULA_FUNCTIONS).columns
    return columns


def first_line(error: BaseException) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")

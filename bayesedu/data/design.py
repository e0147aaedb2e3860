"""Formulas: from text and a table to a design matrix that can be rebuilt on changed data."""

import keyword
import re
import warnings
from collections.abc import Collection
from copy import copy
from functools import partial, update_wrapper
from types import SimpleNamespace

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Term
from formulaic.transforms import TRANSFORMS

from bayesedu.data import sizing
from bayesedu.data.evaluation import FUNCTIONS
from bayesedu.data.expressions import FORMULA_FUNCTIONS, Expression
from bayesedu.data.options import MOST_CELLS, MOST_CHARACTERS, MOST_TERMS, MOST_TEXT_CATEGORIES
from bayesedu.data.table import Table
from bayesedu.data.text import label_key, show
from bayesedu.errors import InputError, counted, listing
from bayesedu.findings import Finding
from custom_samplers.jit import Floats, Integers

# Splines that suit these models: one may be evaluated beyond the data, and has no intercept of its own.
SPLINES = {
    "bs": update_wrapper(partial(TRANSFORMS["bs"], extrapolation="extend"), TRANSFORMS["bs"]),
    "cr": update_wrapper(partial(TRANSFORMS["cr"], constraints="center"), TRANSFORMS["cr"]),
}
CONTEXT = FUNCTIONS | SPLINES | {"np": SimpleNamespace(**FUNCTIONS)}
SYNTAX_HINTS = {
    r"\|": "For effects that vary by group, use the key group",
    r"`("
    + "|".join(keyword.kwlist)
    + ")`": "Inside a function, a Python keyword cannot name a column: rename it",
    r"\w\s+\w": "Put a column name that has spaces in backticks",
}
MOST_EXPANSION = 50 * MOST_TERMS  # The bound counts each interaction once for each order.
COLLINEAR = 1e-7  # of a column's length, left after regressing it on those before


class Formula:
    """`response ~ terms`, where the response is a column or the log of one."""

    def __init__(self, text: str, role: str) -> None:
        self.text, self.role = text, role
        if len(text) > MOST_CHARACTERS:
            raise InputError(
                f"The {role} formula is over {MOST_CHARACTERS:,} characters, the limit."
            )
        left, tilde, right = text.partition("~")
        response = re.fullmatch(r"((?:np\.)?log\()?\s*(`[^`]+`|[\w.]+)\s*(?(1)\))", left.strip())
        if not tilde or not response:
            raise self.error(
                'must read "column ~ terms" or "log(column) ~ terms". To model anything else, '
                "add it to the data as a column"
            )
        self.response, self.logged = response[2].strip("`"), bool(response[1])
        self.quantity = f"log({self.response})" if self.logged else self.response
        try:
            small = sizing.expansion(right) <= MOST_EXPANSION
            self.terms = formulaic.Formula(right if small else "1", _ordering="none")
        except Exception as error:  # formulaic lets many kinds of error out of its parser.
            hints = [hint for pattern, hint in SYNTAX_HINTS.items() if re.search(pattern, right)]
            raise self.error(
                ". ".join([f"cannot be read: {_first_line(error)}", *hints[:1]])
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
            raise self.error("has more than one ~ or |. Write one equation")
        if not self.terms or str(self.terms[0]) != "1":
            raise self.error('needs its intercept. Remove the "0 +" or "- 1"')
        self.columns = list(dict.fromkeys(c for term in self.terms for c in _columns(term)))
        if self.response in self.columns:
            raise self.error(f'has "{self.response}" on both sides. Remove it from the right')

    def error(self, problem: str) -> InputError:
        return InputError(f'The {self.role} formula "{self.text}" {problem}.')

    def reads(self) -> dict[str, list[str]]:
        """The columns that each term reads, the intercept aside."""
        return {str(term): _columns(term) for term in self.terms[1:]}

    def part(self, terms: Collection[str]) -> "Formula":
        """With the intercept and these terms only."""
        part, kept = copy(self), [term for term in self.terms if str(term) in ("1", *terms)]
        part.terms = formulaic.SimpleFormula(kept, _ordering="none")
        part.columns = list(dict.fromkeys(c for term in kept for c in _columns(term)))
        return part

    def codes(self, column: str) -> bool:
        """Whether a column stands inside C()."""
        factors = (factor.expr for term in self.terms for factor in term.factors)
        return any(
            f.startswith("C(") and column in Expression(f, FORMULA_FUNCTIONS).columns
            for f in factors
        )

    def response_values(
        self, table: Table, remedy: str = "Drop those rows, or model the column without the log."
    ) -> Floats:
        values = table.numbers(self.response)
        if self.logged and (values <= 0).any():
            raise table.error(
                f"{table.first(self.response, values <= 0)}, which has no logarithm. {remedy}"
            )
        return np.log(values) if self.logged else values


class Design:
    """A formula fitted to a table. Centres, scales, polynomial bases and codings stay as fitted."""

    def __init__(self, formula: Formula, table: Table) -> None:
        self.formula = formula
        self.findings: list[Finding] = []
        self.covariates = pd.DataFrame(
            {column: table.covariate(column).array for column in formula.columns},
            index=pd.RangeIndex(len(table)),
        )
        for column, values in self.covariates.items():
            if values.nunique() == 1:
                raise table.error(
                    f'column "{column}" is constant: it is {show(values.iloc[0])} in every row. '
                    f"Remove it from the {formula.role} formula."
                )
            if (
                values.dtype == "category"
                and values.nunique() > MOST_TEXT_CATEGORIES
                and not formula.codes(column)
            ):
                raise table.error(
                    f'column "{column}" is text with {values.nunique():,} different values, too '
                    f"many for dummies. If you mean that, write C({column}) in the {formula.role} formula."
                )
        width = sum(sizing.width(term, self.covariates) for term in formula.terms)
        if width > MOST_TERMS or width * len(table) > MOST_CELLS:
            raise formula.error(
                f"makes up to {width:,} columns for {len(table):,} rows. The limits are "
                f"{MOST_TERMS:,} columns and {MOST_CELLS:,} cells: use fewer categories or terms"
            )
        built = self._materialise(formula.terms, self.covariates, table)
        self._spec = built.model_spec
        self.names = [_plain_name(name) for name in built.columns]
        self.matrix = self._finite(built, table)
        require_full_rank(self.matrix, self.names, table, formula.role)

    def on(self, table: Table) -> Floats:
        """The design for other rows, or for changed values."""
        table.require(self.formula.columns, f"the {self.formula.role} formula")
        frame = pd.DataFrame(index=pd.RangeIndex(len(table)))
        for column, fitted in self.covariates.items():
            if fitted.dtype != "category":
                frame[column] = table.numbers(column)
                continue
            known = {label_key(value): code for code, value in enumerate(fitted.cat.categories)}
            codes = table.frame[column].astype(object).map(label_key).map(known)
            if codes.isna().any():
                raise table.error(
                    f"{table.first(column, codes.isna())}, which the fitted data do not have. "
                    f"Use one of: {listing(fitted.cat.categories)}."
                )
            frame[column] = pd.Categorical.from_codes(codes.astype(int), dtype=fitted.dtype)
        return self._finite(self._materialise(self._spec, frame, table), table)

    def differs_from_release(self) -> bool:
        return False

    def terms_with(self, column: str) -> Integers:
        """The positions of the design's columns that depend on this data column."""
        spans = self._spec.term_indices.items()
        return np.array([k for term, span in spans if column in _columns(term) for k in span], int)

    def is_discrete(self, column: str) -> bool:
        """Whether a column is a category, a 0/1 indicator or a number inside C()."""
        values = self.covariates[column]
        coded = self.formula.codes(column)
        return coded or values.dtype == "category" or bool(values.isin([0, 1]).all())

    def _materialise(
        self, spec: formulaic.ModelSpec, frame: pd.DataFrame, table: Table
    ) -> pd.DataFrame:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return spec.get_model_matrix(frame, context=CONTEXT, na_action="ignore")
        except DataMismatchWarning as error:
            raise table.error(
                f"a column coded with C() in the {self.formula.role} formula takes a value that "
                f"the fitted data do not have ({_first_line(error)}). Use a fitted value."
            ) from error
        except (FormulaicError, ValueError, TypeError, KeyError, AttributeError) as error:
            raise self.formula.error(f"cannot be computed: {_first_line(error)}") from error

    def _finite(self, built: pd.DataFrame, table: Table) -> Floats:
        try:
            matrix = np.ascontiguousarray(built.to_numpy(float))
        except (TypeError, ValueError) as error:
            raise self.formula.error("has a term that is not a number. Remove it") from error
        for name, bad in zip(self.names, ~np.isfinite(matrix.T), strict=True):
            if bad.any():
                raise table.error(
                    f'the term "{name}" of the {self.formula.role} formula is not a finite number '
                    f"in {table.rows(bad)}. Change the term or those values."
                )
        return matrix


def require_full_rank(matrix: Floats, names: list[str], table: Table, role: str) -> None:
    """Refuse a design in which a column is a combination of those before it, naming them all."""
    if len(matrix) <= len(names):
        raise table.error(
            f"the {role} equation has {counted(len(names), 'term')} and only "
            f"{counted(len(matrix), 'row')}. Use fewer terms or more data."
        )
    lengths = np.linalg.norm(matrix, axis=0)
    triangle = np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), mode="r")
    for k in np.flatnonzero(np.abs(np.diag(triangle)) < COLLINEAR)[:1]:
        weights = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        partners = [f'"{names[j]}"' for j in np.flatnonzero(np.abs(weights) > 1e-6)]
        if partners in ([], ['"Intercept"']):
            raise table.error(
                f'the term "{names[k]}" is constant. Remove it from the {role} formula.'
            )
        raise table.error(
            f'in the {role} equation, "{names[k]}" is collinear with {listing(partners)}. Remove '
            "one of them; for a polynomial, centre the variable or leave out raw=True."
        )


def _columns(term: Term) -> list[str]:
    """The data columns that a term reads. Refuses a term that holds anything but arithmetic."""
    columns = []
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            columns += Expression(factor.expr, FORMULA_FUNCTIONS).columns
    return columns


def _plain_name(name: str) -> str:
    """Write a raw polynomial's columns as x, x^2, ..., and the category 9.0 as 9."""

    def power(match: re.Match[str]) -> str:
        return match[1] if match[2] == "0" else f"{match[1]}^{int(match[2]) + 1}"

    name = re.sub(r"poly\((\w+), (?:degree=)?\d+, raw=True\)\[(\d+)\]", power, name)
    return re.sub(r"(\[(?:\w\.)?-?\d+)\.0\]", r"\1]", name)


def _first_line(error: BaseException) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")

"""From a formula and a table to a design matrix that can be rebuilt on changed data.

formulaic expands the terms and codes the categories. What stands inside a term is computed by the
evaluator that policies use.
"""

import re
import warnings
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from bayesedu.arrays import Floats, Integers
from bayesedu.errors import InputError, listing, suggestion
from bayesedu.findings import Finding
from . import rank, sizing
from .evaluation import FUNCTIONS, STATEFUL, States
from .expressions import FORMULA_FUNCTIONS, Expression
from .formula import Formula, columns_of, first_line
from .options import DESIGN_COPIES, MOST_CELLS, MOST_TERMS, MOST_TEXT_CATEGORIES
from .table import Table
from .text import are_dates, label_key, show

FORMAT_1_CONTEXT = FUNCTIONS | STATEFUL | {"np": SimpleNamespace(**FUNCTIONS)}


class Design:
    """A formula fitted to a table. Centres, scales, polynomial bases and codings stay as fitted.

    Unless it is `for_regression`, its columns may be constant or collinear.
    """

    def __init__(self, formula: Formula, table: Table, for_regression: bool = True) -> None:
        self.formula, self._labels = formula, table.labels
        self.findings: list[Finding] = []
        columns = {c: table.covariate(c, formula.codes(c)).array for c in formula.columns}
        self.covariates = pd.DataFrame(columns, index=pd.RangeIndex(len(table)))
        self._check_covariates(table, for_regression)
        factors = (factor for term in formula.terms for factor in term.factors)
        self._expressions = {
            factor.expr: Expression(factor.expr, FORMULA_FUNCTIONS)
            for factor in factors
            if factor.eval_method is Factor.EvalMethod.PYTHON
        }
        self._states: dict[str, States] = {text: {} for text in self._expressions}
        built = self._fitted(table)
        self._spec = built.model_spec
        names = [_plain_name(name) for name in built.columns]
        spans = zip(formula.terms, self._spec.term_indices.values(), strict=True)
        terms = [term for term, span in spans for _ in span]
        matrix = self._finite(built, table)
        self._kept = self._estimable(matrix, names, terms, table)
        self.names, self._terms = ([each[k] for k in self._kept] for each in (names, terms))
        self.matrix = self._narrowed(matrix)
        if for_regression:
            written = [*map(str, self._terms)]
            rank.require_full_rank(self.matrix, self.names, table, formula.role, written)
        self._check_labels(table)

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
        return self._narrowed(self._finite(self._materialise(self._spec, frame, table), table))

    def terms_with(self, column: str) -> Integers:
        """The positions of the design's columns that depend on this data column."""
        reading = {term for term in self.formula.terms if column in columns_of(term)}
        return np.array([k for k, term in enumerate(self._terms) if term in reading], int)

    def is_discrete(self, column: str) -> bool:
        """Whether a column is a category, a 0/1 indicator or a number inside C()."""
        values = self.covariates[column]
        coded = self.formula.codes(column)
        return coded or values.dtype == "category" or bool(values.isin([0, 1]).all())

    def _check_covariates(self, table: Table, must_vary: bool) -> None:
        formula = self.formula
        for column, values in self.covariates.items():
            if must_vary and values.nunique() == 1:
                raise table.error(
                    f'column "{column}" is constant: it is {show(values.iloc[0])} in every row. '
                    f"Remove it from the {formula.role} formula."
                )
            if values.dtype != "category" or formula.codes(column):
                continue
            dated = table.frame[column].dtype != "category" and are_dates(values)
            if dated and values.nunique() > MOST_TEXT_CATEGORIES:
                raise table.dates_error(column)
            if values.nunique() > MOST_TEXT_CATEGORIES:
                raise table.error(
                    f'column "{column}" is text with {values.nunique():,} different values, too '
                    f"many for dummies. If you mean that, write C({column}) in the {formula.role} formula."
                )
            if dated:
                problem = f'column "{column}" holds dates, and each of them has its own dummy.'
                remedy = f"For a trend, convert it to a number. For dummies, write C({column})."
                self.findings.append(table.warning(problem, remedy))
        width = sum(sizing.width(term, self.covariates) for term in formula.terms)
        if width > MOST_TERMS or width * len(table) > MOST_CELLS:
            raise formula.error(
                f"makes up to {width:,} columns for {len(table):,} rows, which would need "
                f"about {DESIGN_COPIES * 8 * width * len(table) / 1e9:,.1f} GB of memory. The limits are "
                f"{MOST_TERMS:,} columns and {MOST_CELLS:,} cells: use fewer categories or terms"
            )

    def _check_labels(self, table: Table) -> None:
        for column, text in (pair for each in self._expressions.values() for pair in each.sought):
            values = self.covariates[column]
            if values.dtype == "category" and label_key(text) not in map(
                label_key, values.unique()
            ):
                self.findings.append(
                    table.warning(
                        f'the {self.formula.role} formula tests column "{column}" for "{text}", '
                        "which it never holds.",
                        f"Correct the label. {suggestion(text, values.cat.categories)}",
                    )
                )

    def _fitted(self, table: Table) -> pd.DataFrame:
        """A fit saved in format 1 keeps the columns that its coefficients belong to."""

        def looked_up(factor: Factor) -> Factor:
            return (
                Factor(factor.expr, eval_method="lookup") if factor.expr in self._states else factor
            )

        terms = [Term(map(looked_up, term.factors)) for term in self.formula.terms]
        formula = formulaic.SimpleFormula(terms, _ordering="none")
        built = self._materialise(formula, self.covariates, table)
        if table.format_version != 1 or not self._expressions:
            return built
        with suppress(InputError, TypeError, ValueError):
            then = self._materialise(self.formula.terms, self.covariates, table, FORMAT_1_CONTEXT)
            if then.shape != built.shape or not np.allclose(
                then.to_numpy(float), built.to_numpy(float)
            ):
                self._expressions = {}
                self.findings.append(
                    Finding(
                        f"Version 0.1 computed a term of the {self.formula.role} formula wrongly, "
                        "and these estimates belong to the wrong term.",
                        "Fit the model again from its data file.",
                    )
                )
                return then
        return built

    def _estimable(
        self, matrix: Floats, names: list[str], terms: list[Term], table: Table
    ) -> list[int]:
        """The columns, less those of an interaction that its empty cells leave without data."""
        empty = {}
        for term in self.formula.terms:
            columns = list(dict.fromkeys(columns_of(term))) if len(term.factors) > 1 else []
            discrete = {c: self.covariates[c] for c in columns if self.is_discrete(c)}
            if len(discrete) > 1 and any("[" in names[k] for k, t in enumerate(terms) if t == term):
                empty[term] = rank.empty_cells(discrete)
        droppable = [k for k, term in enumerate(terms) if empty.get(term)]
        if not droppable or len(matrix) <= len(names):
            return list(range(len(names)))
        kept = rank.independent(matrix, droppable)
        for term, cells in empty.items():
            if dropped := [
                f'"{names[k]}"' for k in droppable if terms[k] == term and k not in kept
            ]:
                self.findings.append(
                    table.warning(
                        f"nobody has {', or '.join(cells)}, so the {self.formula.role} equation "
                        f"leaves out {listing(dropped, 3)}. A policy or marginal effect that puts "
                        "people there rests on no data.",
                        f'To avoid that, merge some categories, or remove "{term}".',
                    )
                )
        return kept

    def _narrowed(self, matrix: Floats) -> Floats:
        whole = len(self._kept) == matrix.shape[1]
        return matrix if whole else np.ascontiguousarray(matrix[:, self._kept])

    def _materialise(
        self, spec: Any, frame: pd.DataFrame, table: Table, context: dict[str, Any] | None = None
    ) -> pd.DataFrame:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                context = context or FORMAT_1_CONTEXT | {
                    text: expression.as_factor(frame, self._labels, self._states[text])
                    for text, expression in self._expressions.items()
                }
                return spec.get_model_matrix(frame, context=context, na_action="ignore")
        except DataMismatchWarning as error:
            raise table.error(
                f"a column coded with C() in the {self.formula.role} formula takes a value that "
                f"the fitted data do not have: {listing(_unseen(error), 5)}. Keep to the fitted "
                "values, or fit the column as a number."
            ) from error
        except (
            FormulaicError,
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
            ArithmeticError,
        ) as error:
            raise self.formula.error(f"cannot be computed: {first_line(error)}") from error

    def _finite(self, built: pd.DataFrame, table: Table) -> Floats:
        try:
            matrix = np.ascontiguousarray(built.to_numpy(float))
        except (TypeError, ValueError) as error:
            raise self.formula.error("has a term that is not a number. Remove it") from error
        for name, bad in zip(built.columns, ~np.isfinite(matrix.T), strict=True):
            if bad.any():
                raise table.error(
                    f'the term "{_plain_name(name)}" of the {self.formula.role} formula is not a '
                    f"finite number in {table.rows(bad)}. Change the term or those values."
                )
        return matrix


def _unseen(warning: DataMismatchWarning) -> list[str]:
    """formulaic gives them only in its message, as in {np.float64(99.0), 'moon'}."""
    values = re.findall(r"(?<!\w)-?\d+(?:\.\d+)?|'[^']*'", str(warning).partition("{")[2])
    return sorted(value.removesuffix(".0") for value in values)


def _plain_name(name: str) -> str:
    """Write a raw polynomial's columns as x, x^2, ..., and the category 9.0 as 9."""

    def power(match: re.Match[str]) -> str:
        return match[1] if match[2] == "0" else f"{match[1]}^{int(match[2]) + 1}"

    name = re.sub(r"poly\((\w+), (?:degree=)?\d+, raw=True\)\[(\d+)\]", power, name)
    return re.sub(r"(\[(?:\w\.)?-?\d+)\.0\]", r"\1]", name)

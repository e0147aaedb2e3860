"""What a formula would expand to, found before it is expanded."""

import ast
import math

import numpy as np
import pandas as pd
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Term

from bayesedu.errors import InputError
from .expressions import FORMULA_FUNCTIONS, Expression


def expansion(text: str) -> float:
    """An upper bound on the terms that formulaic would visit in expanding a right-hand side."""

    def terms(node: object) -> float:
        if not isinstance(node, ASTNode):
            return 1.0
        sizes, symbol = [terms(argument) for argument in node.args], node.operator.symbol
        if symbol in ("**", "^"):
            power = str(node.args[1])
            return min(sizes[0] + 1, 1e9) ** min(int(power), 30) if power.isdigit() else math.inf
        product = math.prod(sizes) if symbol in (":", "*") else 0.0
        return product + (sum(sizes) if symbol != ":" else 0.0)

    return terms(DefaultFormulaParser().get_ast(text))


def idle_power(text: str) -> str | None:
    """A lone term written as x^2, x**2, x*x or x:x, which formulaic would quietly read as x."""
    waiting = [DefaultFormulaParser().get_ast(text)]
    while waiting:
        if isinstance(node := waiting.pop(), ASTNode):
            first, last, symbol = node.args[0], node.args[-1], node.operator.symbol
            repeated = symbol in ("*", ":") and str(first) == str(last)
            if not isinstance(first, ASTNode) and (symbol in ("**", "^") or repeated):
                return str(first)
            waiting += node.args
    return None


def width(term: Term, covariates: pd.DataFrame) -> int:
    """An upper bound on the design columns that a term makes."""
    total = 1
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            total *= _dummies(covariates[factor.expr])
        elif factor.eval_method.value == "python":
            total *= _width(Expression(factor.expr, FORMULA_FUNCTIONS), covariates)
    return total


def _dummies(values: pd.Series) -> int:
    return values.nunique() if values.dtype == "category" else 1


def _width(expression: Expression, covariates: pd.DataFrame) -> int:
    total = max((_dummies(covariates[column]) for column in expression.columns), default=1)
    for node in ast.walk(expression.tree):
        if not isinstance(node, ast.Call) or not node.args:
            continue
        options = [inner for part in [*node.args[1:], *node.keywords] for inner in ast.walk(part)]
        numbers = [
            n.value for n in options if isinstance(n, ast.Constant) and isinstance(n.value, int)
        ]
        listed = sum(len(inner.elts) for inner in options if isinstance(inner, ast.List))
        match ast.unparse(node.func):
            case "C":
                try:
                    values = len(
                        pd.unique(np.asarray(expression.evaluate(covariates, node.args[0])))
                    )
                except InputError:
                    values = len(covariates[expression.columns].drop_duplicates())
                return max(values, listed)
            case "poly" | "bs" | "cr":
                total *= listed + 4 if listed else min(max(numbers, default=3), 60)
    return total

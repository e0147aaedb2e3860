"""The arithmetic that formulas and policies may contain.

An expression is parsed, and refused unless it is made of columns, constants, operators and the
functions listed here. A model file therefore cannot run its author's Python.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.errors import InputError, suggestion

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": lambda x: np.abs(x),
    "ceil": lambda x: np.ceil(x),
    "clip": lambda x, lower, upper: np.clip(x, lower, upper),
    "exp": lambda x: np.exp(x),
    "floor": lambda x: np.floor(x),
    "log": lambda x: np.log(x),
    "log10": lambda x: np.log10(x),
    "log1p": lambda x: np.log1p(x),
    "max": lambda x, y: np.maximum(x, y),
    "maximum": lambda x, y: np.maximum(x, y),
    "min": lambda x, y: np.minimum(x, y),
    "minimum": lambda x, y: np.minimum(x, y),
    "sqrt": lambda x: np.sqrt(x),
    "where": lambda condition, yes, no: np.where(condition, yes, no),
}

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.And: np.logical_and,
    ast.BitAnd: np.logical_and,
    ast.Or: np.logical_or,
    ast.BitOr: np.logical_or,
    ast.Not: np.logical_not,
    ast.Invert: np.logical_not,
}
_STRUCTURE = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.List, ast.keyword)


class Expression:
    """A checked expression. A column whose name has spaces is written in backticks."""

    def __init__(self, text: str, functions: Mapping[str, Any] = FUNCTIONS) -> None:
        self.text = text
        self.functions = functions
        self.columns: list[str] = []
        self._quoted: dict[str, str] = {}
        try:
            code = re.sub(r"`([^`'\"\\]+)`", self._alias, text).strip()
            self._tree = ast.parse(code, mode="eval").body
            self._check(self._tree)
        except (SyntaxError, RecursionError) as error:
            raise InputError(f'"{text}" is not a valid expression. Check its syntax.') from error

    def evaluate(self, frame: pd.DataFrame) -> np.ndarray:
        """One value per row."""
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(self._value(self._tree, frame), len(frame))
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(f'"{self.text}" cannot be computed: {error}.') from error

    def _alias(self, match: re.Match[str]) -> str:
        alias = f"quoted_column_{len(self._quoted)}"
        self._quoted[alias] = match[1]
        return alias

    def _check(self, node: ast.AST) -> None:
        children = list(ast.iter_child_nodes(node))
        match node:
            case ast.Name(name):
                if (column := self._quoted.get(name, name)) not in self.columns:
                    self.columns.append(column)
            case ast.Constant(value) if isinstance(value, int | float):
                pass
            case ast.Constant(str(value)) if not re.search(r'["`\\\n]', value):
                pass
            case ast.Call(function, arguments, keywords):
                if (name := _function_name(function)) not in self.functions:
                    choices = suggestion(name, self.functions)
                    raise InputError(f'"{self.text}" calls "{name}", which is unknown. {choices}')
                children = [*arguments, *keywords]
            case ast.BinOp(op=ast.BitXor()):
                raise InputError(f'"{self.text}" uses ^. Write a power with **, as in age**2.')
            case ast.Load():
                pass
            case _ if not isinstance(node, _STRUCTURE) and type(node) not in _OPERATORS:
                raise InputError(
                    f'"{self.text}" is not allowed. Use only columns, numbers, quoted labels, '
                    "arithmetic, comparisons and the listed functions."
                )
        for child in children:
            self._check(child)

    def _value(self, node: ast.AST, frame: pd.DataFrame) -> Any:
        def value(child: ast.AST) -> Any:
            result = self._value(child, frame)
            return result * 1.0 if np.asarray(result).dtype.kind in "biu" else result

        match node:
            case ast.Name(name):
                return np.asarray(frame[self._quoted.get(name, name)])
            case ast.Constant(constant):
                return np.asarray(constant, dtype=object if isinstance(constant, str) else float)
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](value(operand))
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.BoolOp(op, operands):
                return reduce(_OPERATORS[type(op)], map(value, operands))
            case ast.Compare(left, ops, rights):
                sides = [value(side) for side in [left, *rights]]
                tests = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return reduce(np.logical_and, tests)
            case ast.Call(function, arguments, []):
                return self.functions[_function_name(function)](*map(value, arguments))
        raise ValueError("lists and named arguments belong in formulas only")


def _function_name(node: ast.expr) -> str:
    return ast.unparse(node).removeprefix("np.")

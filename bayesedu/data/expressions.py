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

from bayesedu.data.options import MOST_CHARACTERS, MOST_DEGREE
from bayesedu.data.text import TRUTH, label_key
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

BASES = ("poly", "bs", "cr")
CONTRASTS = ("Treatment", "contr.treatment", "contr.sum", "contr.poly", "contr.helmert")
FORMULA_FUNCTIONS = FUNCTIONS | dict.fromkeys(("C", "I", "center", "scale", *BASES, *CONTRASTS))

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
        if len(text) > MOST_CHARACTERS:
            raise InputError(f'"{text[:40]}..." is over {MOST_CHARACTERS:,} characters, the limit.')
        try:
            code = re.sub(r"`([^`'\"\\]+)`", self._alias, text).strip()
            self.tree = ast.parse(code, mode="eval").body
            self._check(self.tree)
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise InputError(f'"{text}" is not a valid expression. Check its syntax.') from error

    def evaluate(self, frame: pd.DataFrame, part: ast.AST | None = None) -> np.ndarray:
        """One value per row, of the whole expression or of a part of its tree."""
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(self._value(part or self.tree, frame), len(frame))
        except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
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
                self._check_options(name, arguments, keywords)
            case ast.BinOp(op=ast.BitXor()):
                raise InputError(f'"{self.text}" uses ^. Write a power with **, as in age**2.')
            case ast.BinOp():
                for child in children:
                    self._check(child)
                self._check_arithmetic(node)
                return
            case ast.BoolOp() | ast.Not() | ast.Compare(ops=[_, _, *_]) if (
                self.functions is not FUNCTIONS
            ):
                raise InputError(
                    f'"{self.text}" is not allowed in a formula. Write (a < x) & (x < b), with | for '
                    '"or" and ~ for "not".'
                )
            case ast.Load():
                pass
            case _ if not isinstance(node, _STRUCTURE) and type(node) not in _OPERATORS:
                raise InputError(
                    f'"{self.text}" is not allowed. Use only columns, numbers, quoted labels, '
                    "arithmetic, comparisons and the listed functions."
                )
        for child in children:
            self._check(child)

    def _check_options(
        self, name: str, arguments: list[ast.expr], keywords: list[ast.keyword]
    ) -> None:
        """Options must be written out, so that their size is known before anything is computed."""
        if any(not keyword.arg or keyword.arg.startswith("_") for keyword in keywords):
            raise InputError(f'"{self.text}" is not allowed. Name each option of {name} plainly.')
        if name in FUNCTIONS:
            return
        for option in [*arguments[1:], *(keyword.value for keyword in keywords)]:
            if (
                name == "C"
                and isinstance(option, ast.Call)
                and _function_name(option.func) in CONTRASTS
            ):
                continue
            try:
                value = ast.literal_eval(option)
            except (ValueError, TypeError):
                raise InputError(
                    f'"{self.text}": write the options of {name} as plain values.'
                ) from None
            is_bound = any(k.value is option and k.arg not in ("df", "degree") for k in keywords)
            size = len(value) if isinstance(value, list) else 0 if is_bound else value
            if name in BASES and isinstance(size, int | float) and size > MOST_DEGREE:
                raise InputError(f'"{self.text}" has too many terms: the limit is {MOST_DEGREE}.')

    def _check_arithmetic(self, node: ast.BinOp) -> None:
        """Python would repeat a label or a list, or compute 9**9**9 in whole numbers, without end."""
        if _holds_text(node):
            raise InputError(f'"{self.text}" does arithmetic on a label or a list. Remove it.')
        if isinstance(node.op, ast.Pow) and not _reads_a_column(node):
            sides = (
                re.fullmatch(r"-?[\d.]{1,20}", ast.unparse(side))
                for side in (node.left, node.right)
            )
            if not (all(sides) and np.isfinite(self.evaluate(pd.DataFrame(index=[0]), node)).all()):
                raise InputError(f'"{self.text}" holds a power of constants. Write out its value.')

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
                return _OPERATORS[type(op)](*(np.asarray(value(x), float) for x in (left, right)))
            case ast.BoolOp(op, operands):
                return reduce(_OPERATORS[type(op)], map(value, operands))
            case ast.Compare(left, ops, rights):
                sides = _comparable([value(side) for side in [left, *rights]])
                tests = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return reduce(np.logical_and, tests)
            case ast.Call(function, arguments, []):
                return self.functions[_function_name(function)](*map(value, arguments))
        raise ValueError("lists and named arguments belong in formulas only")


def _comparable(sides: list[np.ndarray]) -> list[np.ndarray]:
    """Labels compare whatever their case or spacing. A yes/no column holds 1 and 0 by now."""
    is_text = [side.dtype.kind in "OUT" for side in sides]
    if not any(is_text):
        return sides
    keys = [
        np.vectorize(label_key, [object])(s) if text else s
        for s, text in zip(sides, is_text, strict=True)
    ]
    if all(is_text):
        return keys
    return [
        np.vectorize(_number, [float])(s) if text else s
        for s, text in zip(keys, is_text, strict=True)
    ]


def _number(key: str) -> float:
    try:
        return TRUTH[key] if key in TRUTH else float(key)
    except ValueError:
        raise ValueError(f'it compares a number with the label "{key}"') from None


def _reads_a_column(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return any(map(_reads_a_column, node.args))
    return isinstance(node, ast.Name) or any(map(_reads_a_column, ast.iter_child_nodes(node)))


def _holds_text(node: ast.AST) -> bool:
    """Whether a label or a list could be this node's value. A comparison's is always true or false."""
    if isinstance(node, ast.List) or (
        isinstance(node, ast.Constant) and isinstance(node.value, str)
    ):
        return True
    return not isinstance(node, ast.Compare) and any(map(_holds_text, ast.iter_child_nodes(node)))


def _function_name(node: ast.expr) -> str:
    return ast.unparse(node).removeprefix("np.")

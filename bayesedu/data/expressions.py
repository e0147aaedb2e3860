"""The arithmetic that formulas and policies may contain.

An expression is parsed, and refused unless it is made of columns, constants, operators and the
functions listed here. A model file therefore cannot run its author's Python.
"""

import ast
import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.errors import InputError, suggestion
from .evaluation import (
    CONTRASTS,
    FUNCTIONS,
    OPERATORS,
    ORDERING,
    STATEFUL,
    Evaluation,
    States,
    function_name,
)
from .options import MOST_CHARACTERS, MOST_DEGREE, ValueLabels

BASES = ("poly", "bs", "cr")
FORMULA_FUNCTIONS = FUNCTIONS | dict.fromkeys(("C", "I", *STATEFUL, *CONTRASTS))

_STRUCTURE = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.List, ast.keyword)


class Expression:
    """A checked expression. A column whose name has spaces is written in backticks."""

    def __init__(self, text: str, functions: Mapping[str, Any] = FUNCTIONS) -> None:
        self.text = text
        self.functions = functions
        self.columns: list[str] = []
        self.sought: list[tuple[str, str]] = []  # the labels that a column is tested for
        self._quoted: dict[str, str] = {}
        if len(text) > MOST_CHARACTERS:
            raise InputError(f'"{text[:40]}..." is over {MOST_CHARACTERS:,} characters, the limit.')
        try:
            code = re.sub(r"`([^`'\"\\]+)`", self._alias, text).strip()
            self.tree = ast.parse(code, mode="eval").body
            self._check(self.tree)
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise InputError(
                f'"{text}" is not a valid expression. Check its syntax, and put a column name that has '
                "spaces or is a Python keyword in backticks."
            ) from error

    def evaluate(
        self, frame: pd.DataFrame, part: ast.AST | None = None, labels: ValueLabels | None = None
    ) -> np.ndarray:
        """One value per row, of the whole expression or of a part of its tree."""
        try:
            with np.errstate(all="ignore"):
                evaluation = Evaluation(frame, labels or {}, self._quoted)
                return np.broadcast_to(evaluation.value(part or self.tree), len(frame))
        except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
            raise InputError(f'"{self.text}" cannot be computed: {error}.') from error

    def thresholds(self, column: str) -> set[str]:
        """How it cuts a column's range: "equality" if it tests for one value, and "order" if it
        compares, bounds or rounds it."""
        found = set()
        for node in ast.walk(self.tree):
            if column not in self.read_by(node):
                continue
            if isinstance(node, ast.Compare):
                found |= {
                    "equality" if isinstance(op, ast.Eq | ast.NotEq) else "order" for op in node.ops
                }
            elif isinstance(node, ast.Call) and function_name(node.func) in (
                *ORDERING,
                "floor",
                "ceil",
            ):
                found.add("order")
        return found

    def compared_with(self, column: str) -> list[ast.expr] | None:
        """The parts of its tree that a column is compared with, if it is used in no other way."""
        sides = [
            [node.left, *node.comparators]
            for node in ast.walk(self.tree)
            if isinstance(node, ast.Compare)
        ]
        bare = [
            [x for x in own if isinstance(x, ast.Name) and self.read_by(x) == [column]]
            for own in sides
        ]
        if sum(map(len, bare)) < self.read_by(self.tree).count(column):
            return None
        return [
            x for own, uses in zip(sides, bare, strict=True) if uses for x in own if x not in uses
        ]

    def read_by(self, part: ast.AST) -> list[str]:
        """The columns in a part of its tree, as often as they stand there."""
        names = (self._quoted.get(x.id, x.id) for x in ast.walk(part) if isinstance(x, ast.Name))
        return [name for name in names if name in self.columns]

    def as_factor(self, frame: pd.DataFrame, labels: ValueLabels, states: States) -> Any:
        """As a term of a formula. A transform learns its state on the first call, and keeps it."""
        return Evaluation(frame, labels, self._quoted, states).factor(self.tree)

    def _alias(self, match: re.Match[str]) -> str:
        alias = f"quoted_column_{len(self._quoted)}"
        self._quoted[alias] = match[1]
        return alias

    def _check(self, node: ast.AST) -> None:
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            self._check_brackets(sides)
            names = [
                self._quoted.get(side.id, side.id) for side in sides if isinstance(side, ast.Name)
            ]
            texts = [
                s.value for s in sides if isinstance(s, ast.Constant) and isinstance(s.value, str)
            ]
            self.sought += [(name, text) for name in names for text in texts]
        match node:
            case ast.Name(name):
                if (column := self._quoted.get(name, name)) not in self.columns:
                    self.columns.append(column)
            case ast.Constant(value) if isinstance(value, int | float):
                pass
            case ast.Constant(str(value)) if not re.search(r'["`\\\n]', value):
                pass
            case ast.Call(function, arguments, keywords):
                if (name := function_name(function)) not in self.functions:
                    choices = suggestion(name, self.functions)
                    raise InputError(f'"{self.text}" calls "{name}", which is unknown. {choices}')
                own = (
                    name in FUNCTIONS or name == "I"
                )  # Options are plain values, and read no column.
                children = [*arguments, *keywords] if own else [*arguments[:1]]
                self._check_options(name, arguments, keywords)
            case ast.BinOp(op=ast.BitXor()):
                raise InputError(f'"{self.text}" uses ^. Write a power with **, as in age**2.')
            case ast.BinOp():
                for child in children:
                    self._check(child)
                self._check_arithmetic(node)
                return
            case ast.Load():
                pass
            case _ if not isinstance(node, _STRUCTURE) and type(node) not in OPERATORS:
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
        if any(not option.arg or option.arg.startswith("_") for option in keywords):
            raise InputError(f'"{self.text}" is not allowed. Name each option of {name} plainly.')
        if name in FUNCTIONS:
            needed = inspect.signature(FUNCTIONS[name]).parameters
            if keywords or len(arguments) != len(needed):
                raise InputError(
                    f'"{self.text}": write {name}({", ".join(needed)}), with that many arguments.'
                )
            return
        for option in [*arguments[1:], *(named.value for named in keywords)]:
            contrast = option.func if isinstance(option, ast.Call) else option
            if name == "C" and function_name(contrast) in CONTRASTS:
                if isinstance(option, ast.Call):
                    self._check_options("a contrast", [contrast, *option.args], option.keywords)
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

    def _check_brackets(self, sides: list[ast.expr]) -> None:
        """& and | bind tighter than a comparison, where in R and Stata they bind looser."""

        def is_truth(side: ast.expr) -> bool:
            is_flag = getattr(side, "value", None) in (0, 1)
            return isinstance(side, ast.Compare) or _joins(side) or is_flag

        if any(map(_joins, sides)) and (len(sides) > 2 or not all(map(is_truth, sides))):
            raise InputError(
                f'"{self.text}" needs brackets around each comparison, as in (a > 1) & (b < 2).'
            )

    def _check_arithmetic(self, node: ast.BinOp) -> None:
        """Python would repeat a label or a list, or compute 9**9**9 in whole numbers, without end."""
        if _holds_text(node):
            raise InputError(f'"{self.text}" does arithmetic on a label or a list. Remove it.')
        if isinstance(node.op, ast.Pow) and not _reads_a_column(node):
            sides = (
                re.fullmatch(r"-?[\d.]{1,20}", ast.unparse(x)) for x in (node.left, node.right)
            )
            if not (all(sides) and np.isfinite(self.evaluate(pd.DataFrame(index=[0]), node)).all()):
                raise InputError(f'"{self.text}" holds a power of constants. Write out its value.')


def _joins(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def as_read_in_format_1(text: str) -> str:
    """With the brackets that were taken for granted then, and whose lack is now refused."""
    code = text.strip().encode()
    tree = ast.parse(re.sub(rb"`[^`]+`", lambda name: b"_" * len(name[0]), code), mode="eval")
    tests = (node for node in ast.walk(tree) if isinstance(node, ast.Compare))
    sides = [side for test in tests for side in (test.left, *test.comparators) if _joins(side)]
    marks = [(side.col_offset, b"1*(") for side in sides]
    for place, mark in sorted(marks + [(side.end_col_offset or 0, b")") for side in sides])[::-1]:
        code = code[:place] + mark + code[place:]
    return code.decode()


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

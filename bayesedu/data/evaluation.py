"""The value of a checked expression for each row of a table, in a formula or in a policy."""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce, update_wrapper
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from .options import ValueLabels
from .text import TRUTH, label_key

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
# Transforms that learn from the fitted data. Of the splines, one may be evaluated beyond the data,
# and the other has no intercept of its own.
STATEFUL: dict[str, Callable[..., Any]] = {
    **{name: TRANSFORMS[name] for name in ("center", "scale", "poly")},
    "bs": update_wrapper(partial(TRANSFORMS["bs"], extrapolation="extend"), TRANSFORMS["bs"]),
    "cr": update_wrapper(partial(TRANSFORMS["cr"], constraints="center"), TRANSFORMS["cr"]),
}
CONTRASTS: dict[str, Callable[..., Any]] = {
    "Treatment": TRANSFORMS["Treatment"],
    **{
        f"contr.{n}": getattr(TRANSFORMS["contr"], n)
        for n in ("treatment", "sum", "poly", "helmert")
    },
}
type States = dict[str, dict[str, Any]]  # what each call of a transform has learnt

OPERATORS: dict[type, Callable[..., Any]] = {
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
ORDERING = ("clip", "max", "maximum", "min", "minimum")


@dataclass(frozen=True)
class Evaluation:
    """Labels compare whatever their case or spacing. They have an order only if their column has."""

    frame: pd.DataFrame
    labels: ValueLabels
    aliases: Mapping[str, str]
    states: States = field(default_factory=dict)

    def factor(self, node: ast.AST) -> Any:
        """In the form that formulaic codes: a column keeps its categories, and a basis its names."""
        match node:
            case ast.Name(name):
                return self.frame[self.aliases.get(name, name)]
            case ast.Call(ast.Name("I"), [inner], []):
                return self.factor(inner)
            case ast.Call(ast.Name("C"), [inner, *options], keywords):
                named = {str(each.arg): _option(each.value) for each in keywords}
                return TRANSFORMS["C"](self.factor(inner), *map(_option, options), **named)
        value = self.value(node)
        if isinstance(value, dict) or np.ndim(value) > 1:
            return value
        return pd.Series(np.broadcast_to(value, len(self.frame)), self.frame.index)

    def value(self, node: ast.AST) -> Any:
        match node:
            case ast.Call(ast.Name("I" | "C"), [inner, *_]):
                return self.value(inner)
            case ast.Call(ast.Name(name), [inner, *options], keywords) if name in STATEFUL:
                if not isinstance(values := self.value(inner), dict):  # A spline's basis is one.
                    values = np.asarray(values, float)
                    values = np.broadcast_to(values, (len(self.frame), *values.shape[1:])).copy()
                named = {str(each.arg): _option(each.value) for each in keywords}
                state = self.states.setdefault(ast.dump(node), {})
                return STATEFUL[name](values, *map(_option, options), **named, _state=state)
            case ast.Name(name):
                return np.asarray(self.frame[self.aliases.get(name, name)])
            case ast.Constant(constant):
                return np.asarray(constant, dtype=object if isinstance(constant, str) else float)
            case ast.UnaryOp(op, operand):
                return OPERATORS[type(op)](self._number(operand))
            case ast.BinOp(left, op, right):
                return OPERATORS[type(op)](self._number(left), self._number(right))
            case ast.BoolOp(op, operands):
                return reduce(OPERATORS[type(op)], map(self._number, operands))
            case ast.Compare(left, ops, rights):
                ordered = any(not isinstance(op, ast.Eq | ast.NotEq) for op in ops)
                sides, _ = self._comparable(node, [left, *rights], ordered)
                tests = (OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return reduce(np.logical_and, tests)
            case ast.Call(function, arguments, []) if function_name(function) in FUNCTIONS:
                name = function_name(function)
                if name in ORDERING:
                    ranks, order = self._comparable(node, arguments, True)
                    chosen = FUNCTIONS[name](*ranks)
                    if order is None:
                        return chosen
                    return np.asarray(order[np.asarray(chosen, int)], object)
                return FUNCTIONS[name](
                    *map(self.value if name == "where" else self._number, arguments)
                )
        raise ValueError("lists, contrasts and named arguments belong among the options of a term")

    def _number(self, node: ast.AST) -> np.ndarray:
        if isinstance(value := self.value(node), dict):
            raise ValueError("a spline takes no arithmetic; for an interaction, write bs(x):z")
        return np.asarray(value, float)

    def _comparable(
        self, node: ast.AST, operands: list[ast.expr], ordered: bool
    ) -> tuple[list[np.ndarray], np.ndarray | None]:
        """The operands as numbers or as keys; and, if they became ranks, the labels in order."""
        sides = [np.asarray(self.value(operand)) for operand in operands]
        is_text = [side.dtype.kind in "OUT" for side in sides]
        if not any(is_text):
            return [side.astype(float) for side in sides], None
        if all(is_text) and not ordered:
            return [np.vectorize(label_key, [object])(side) for side in sides], None
        names = (
            self.aliases.get(part.id, part.id)
            for part in ast.walk(node)
            if isinstance(part, ast.Name)
        )
        columns, order = [name for name in names if name in self.frame], None
        if all(is_text):
            kinds = (self.frame[column].dtype for column in columns)
            ranked = [kind.categories for kind in kinds if getattr(kind, "ordered", False)]
            if not ranked:
                raise ValueError("those labels have no order; compare them with == or != instead")
            order = ranked[0].to_numpy(object)
            codes = {label_key(text): rank for rank, text in enumerate(order)}
        else:
            codes = label_codes(*(self.labels.get(column, {}) for column in columns))

        def code(cell: object, operand: ast.expr) -> float:
            try:
                if (key := label_key(cell)) in codes or order is not None:
                    return codes[key]
                return float(key)
            except (KeyError, ValueError):
                if order is None and isinstance(operand, ast.Name):
                    raise ValueError(
                        f'column "{self.aliases.get(operand.id, operand.id)}" holds "{cell}", and '
                        "is compared with a number. If that stands for a missing value, set "
                        f'missing_codes = ["{cell}"]. If it is a label, compare with a label in quotes'
                    ) from None
                raise ValueError(f'"{cell}" is not a label of the column beside it') from None

        return [
            np.vectorize(partial(code, operand=operand), [float])(side) if text else side
            for side, text, operand in zip(sides, is_text, operands, strict=True)
        ], order


def _option(node: ast.expr) -> Any:
    """A plain value, or a contrast, whose brackets may be left out."""
    if isinstance(node, ast.Call):
        named = {str(each.arg): ast.literal_eval(each.value) for each in node.keywords}
        return CONTRASTS[function_name(node.func)](*map(ast.literal_eval, node.args), **named)
    name = function_name(node)
    return CONTRASTS[name]() if name in CONTRASTS else ast.literal_eval(node)


def label_codes(*named: Mapping[int, str]) -> dict[str, int]:
    """The number behind each label of a coded column. Yes and no stand for 1 and 0 anywhere."""
    return TRUTH | {label_key(text): code for labels in named for code, text in labels.items()}


def function_name(node: ast.expr) -> str:
    return ast.unparse(node).removeprefix("np.")

"""What the keys alone say: each equation's formula and condition, and which depends on which."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from bayesedu.data.expressions import Expression
from bayesedu.data.formula import Formula
from bayesedu.errors import InputError, listing
from .keys import MOST_EQUATIONS, EquationKeys, SystemSpec

GROUPING = 'For effects that vary by group, use the keys group = "column" and slopes = ["term"]'
RESERVED = {"sd", "corr", "cutpoint", "skewness", "kurtosis", "observed", "imputation", "pair"}
RESERVED |= {
    "chain",
    "draw",
    "sample",
    "person",
    "group",
    "equation",
    "component",
    "mixture",
    "cut",
}
RESERVED_STEMS = ("group_", "mixture_", "corr_", "sd_"), ("_cov", "_cuts", "_term", "_free")
MOST_COMPONENTS = 256  # of all the mixtures together


@dataclass(frozen=True, eq=False)
class Declared:
    name: str
    keys: EquationKeys
    formula: Formula
    condition: Expression | None

    @property
    def column(self) -> str:
        return self.formula.response

    @property
    def is_discrete(self) -> bool:
        return self.keys.type != "continuous"

    @property
    def tested(self) -> list[str]:
        """The columns that its condition reads."""
        return self.condition.columns if self.condition else []

    @property
    def reads(self) -> list[str]:
        return list(dict.fromkeys([*self.formula.columns, *self.tested]))

    @property
    def limit_columns(self) -> list[str]:
        texts = (limit for limit in self.keys.limits or () if isinstance(limit, str))
        return [column for text in texts for column in Expression(text).columns]

    def error(self, problem: str) -> InputError:
        return InputError(f'The equation "{self.name}" {problem}')


def declared(spec: SystemSpec) -> list[Declared]:
    if not 1 <= len(spec.equations) <= MOST_EQUATIONS:
        raise InputError(
            f"The model has {len(spec.equations)} equations, and needs 1 to {MOST_EQUATIONS}. "
            "Write each as a table, such as [equations.pay], with its formula."
        )
    found = [
        Declared(
            name,
            keys,
            Formula(keys.formula, name, GROUPING),
            None if keys.observed is None else Expression(keys.observed),
        )
        for name, keys in spec.equations.items()
    ]
    for equation in found:
        _check_keys(equation)
        _check_against_others(equation, found)
    mixtures = sum(equation.keys.errors == "mixture" for equation in found)
    if spec.components**mixtures > MOST_COMPONENTS:
        raise InputError(
            f"{mixtures} mixtures of {spec.components} components make {spec.components**mixtures} "
            f"combinations, and the most is {MOST_COMPONENTS}. Lower components, or use fewer mixtures."
        )
    return found


def parents(equations: list[Declared]) -> list[list[int]]:
    """For each equation, those whose outcome it reads."""
    return [[k for k, other in enumerate(equations) if other.column in e.reads] for e in equations]


def causal_order(equations: list[Declared]) -> list[int]:
    try:
        return list(TopologicalSorter(dict(enumerate(parents(equations)))).static_order())
    except CycleError as error:
        circle = [equations[k] for k in error.args[1]]
        links = (f'"{b.name}" uses "{a.column}"' for a, b in pairwise(circle))
        raise InputError(
            f"The equations form a cycle: {', and '.join(links)}. The system must be recursive, so "
            "that an outcome enters only later equations. Remove one of those uses; the correlation "
            "of the errors already allows for what the outcomes have in common."
        ) from None


def _check_keys(equation: Declared) -> None:
    name, keys = equation.name, equation.keys
    taken = (
        name in RESERVED or name.startswith(RESERVED_STEMS[0]) or name.endswith(RESERVED_STEMS[1])
    )
    if taken or not name.isidentifier() or name.startswith("_"):
        why = "the results use for something else" if taken else "is not one word"
        raise equation.error(f"has a name that {why}. Rename it, with letters and underscores.")
    if equation.is_discrete:
        unfit = {
            "limits": keys.limits,
            "interval": keys.interval,
            "errors": keys.errors != "normal",
        }
        for key in (key for key, value in unfit.items() if value):
            raise equation.error(
                f"is {keys.type}, and {key} is for a continuous one. Remove {key}."
            )
        if equation.formula.logged:
            raise equation.formula.error("takes the log of its levels. Use the column itself")
    elif keys.levels is not None:
        raise equation.error('has levels, but is continuous. Add type = "ordered" or "binary".')
    if keys.limits and keys.interval:
        raise equation.error(
            "has both limits and interval. For a censored row, leave one end blank."
        )
    if keys.slopes and keys.group is None:
        raise equation.error('has slopes but no group. Add group = "column".')
    if equation.column in equation.tested:
        raise equation.error(
            f'is observed where "{keys.observed}", which reads its own outcome. Make a 0/1 column '
            "that says who is observed, give it a binary equation, and test that column. For an "
            "outcome that piles up at a bound, use limits instead."
        )


def _check_against_others(equation: Declared, equations: list[Declared]) -> None:
    for other in equations:
        if other.keys.interval and other.column in equation.reads:
            raise equation.error(
                f'uses "{other.column}", which is known only as an interval. Remove it, or model '
                "its brackets as an ordered outcome."
            )
        if not other.is_discrete and equation.formula.codes(other.column):
            raise equation.error(
                f'has a dummy for each value of "{other.column}", which the model takes as continuous. '
                f'Give the equation "{other.name}" type = "ordered".'
            )
        if other.column in [*equation.limit_columns, equation.keys.group]:
            raise equation.error(
                f'takes its limits or its group from "{other.column}", which the model explains. '
                "Use a column that is fixed beforehand."
            )
        forms = [(e.keys.type, e.formula.logged, e.keys.interval) for e in (equation, other)]
        if other.column == equation.column and forms[0] != forms[1]:
            raise InputError(
                f"The equations {listing(f'"{e.name}"' for e in (equation, other))} both explain "
                f'"{other.column}", so they need the same type, log and interval. Make them agree.'
            )

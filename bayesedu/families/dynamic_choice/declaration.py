"""The keys, parsed and checked against each other, before any data are read."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import product

import numpy as np

from bayesedu.data.expressions import Expression
from bayesedu.data.formula import Formula
from bayesedu.data.text import label, label_key
from bayesedu.errors import InputError, listing, suggestion
from .keys import MOST_PERIODS, DynamicSpec

CHOICE = "choice"  # in an expression, this period's option
MOST_OUTCOMES = 200


class Declaration:
    """Options go by their position. An outcome is one value of every event.

    Attributes:
        traits: The columns that enter decisions, and are not states.
        outcomes: By (outcome, event), the position of its value.
        groups: The options whose shocks are correlated with each other's.
    """

    def __init__(self, spec: DynamicSpec) -> None:
        self.spec, self.options = spec, list(spec.choices)
        self.states, self.events = list(spec.states), list(spec.events)
        self.logit, self.endless = spec.shocks == "logit", spec.periods is None
        options, events = list(spec.choices.items()), spec.events.items()
        self.nexts = {name: Expression(str(state.next)) for name, state in spec.states.items()}
        self.rewards = [_reward(name, str(x.reward)) for name, x in options]
        self.wages = {
            j: Formula(x.wage, f"{name} wage") for j, (name, x) in enumerate(options) if x.wage
        }
        self.available = {
            j: Expression(x.available) for j, (_, x) in enumerate(options) if x.available
        }
        self.odds = [Formula(x.formula, f"{name} event", bare=True) for name, x in events]
        self.whens = {k: Expression(x.when) for k, (_, x) in enumerate(events) if x.when}
        self.chances: list[Formula | Expression] = [*self.odds, *self.whens.values()]
        self.waged = np.isin(range(len(options)), list(self.wages))
        self.explained = list(
            dict.fromkeys([spec.choice, *(f.response for f in self.wages.values())])
        )
        self._check_names()
        self._check_form()
        sizes = [len(x.values) for _, x in events]
        if np.prod(sizes, dtype=float) > MOST_OUTCOMES:
            raise InputError(
                f"The events have {np.prod(sizes, dtype=float):,.0f} outcomes together, and the limit "
                f"is {MOST_OUTCOMES}. Merge some of their values."
            )
        self.outcomes = np.array([*product(*map(range, sizes))], int)
        read = self._traits([*self.rewards, *self.wages.values(), *self.available.values()], [])
        read += self._traits(self.chances, [CHOICE])
        read += self._traits(self.nexts.values(), [CHOICE, *self.events])
        self.traits = list(dict.fromkeys(read))
        self.groups = self._groups()
        self.noisy = self._noisy()

    def traits_in(self, each: Formula | Expression, known: Collection[str] = ()) -> list[str]:
        """Refuses what it cannot read. Of the choice and the events, it may read those `known`."""
        spec = self.spec
        for column in (column for column in each.columns if column not in known):
            if column in (CHOICE, *self.events):
                raise InputError(
                    f'"{each.text}" reads "{column}", which is not yet known there. To use last '
                    f'period\'s, declare a state such as before = {{ next = "{column}" }}.'
                )
            if column in self.explained:
                raise InputError(
                    f'"{each.text}" reads the column "{column}", which the model explains. Write '
                    f"{CHOICE} for this period's option, and declare a state for anything earlier."
                )
            if column == spec.period and self.endless:
                raise InputError(
                    f'"{each.text}" reads "{column}", but a model with no last period cannot depend '
                    "on the period. Set periods, or declare a state that counts up to a limit."
                )
        if re.search(rf"\b{CHOICE}\s*[=!]=\s*\d", each.text) and not self.options[0].isdigit():
            raise InputError(
                f'"{each.text}" compares {CHOICE} with a number. Name the option, as in '
                f"{CHOICE} == '{self.options[0]}'."
            )
        for expression in each.expressions() if isinstance(each, Formula) else [each]:
            for column, text in expression.sought:
                if column == CHOICE or column in self.events:
                    values = self.options if column == CHOICE else spec.events[column].values
                    if label_key(text) not in map(label_key, values):
                        raise InputError(
                            f'"{each.text}" tests {column} for "{text}", which it never is. '
                            + suggestion(text, values)
                        )
        return [c for c in each.columns if c not in (*known, *self.states, spec.period)]

    def position(self, option: str, user: str) -> int:
        if option not in self.options:
            raise InputError(
                f'{user} names "{option}", which is no option. {suggestion(option, self.options)}'
            )
        return self.options.index(option)

    @property
    def codes(self) -> list[str | int]:
        """What stands for each option in the data."""
        return [name if x.code is None else x.code for name, x in self.spec.choices.items()]

    @property
    def copies(self) -> list[str]:
        """The states that hold the last choice."""
        return [name for name, each in self.nexts.items() if each.text.strip() == CHOICE]

    @property
    def expressions(self) -> list[Expression]:
        """All of them, with those inside formulas."""
        formulas = [*self.rewards, *self.wages.values(), *self.odds]
        own = [*self.nexts.values(), *self.available.values(), *self.whens.values()]
        return own + [each for formula in formulas for each in formula.expressions()]

    def _traits(self, readers: Iterable[Formula | Expression], known: Collection[str]) -> list[str]:
        return [column for each in readers for column in self.traits_in(each, known)]

    def _check_names(self) -> None:
        spec = self.spec
        names = [spec.person, spec.period, *self.explained, *self.states, *self.events]
        _require_distinct([*names, *{CHOICE} - {spec.choice}], "columns, states and events")
        _require_distinct(map(label_key, self.options), "options")
        _require_distinct(map(label_key, self.codes), "codes of the options")
        for name, event in spec.events.items():
            _require_distinct(map(label, event.values), f"values of {name}")
            if len({isinstance(value, str) for value in event.values}) > 1:
                raise InputError(f"events.{name}.values mixes numbers and labels. Use one kind.")

    def _check_form(self) -> None:
        spec = self.spec
        if spec.periods and not 0 <= spec.periods[1] - spec.periods[0] < MOST_PERIODS:
            raise InputError(
                f"periods = {list(spec.periods)} is not valid. Give the first and the last decision, "
                f"at most {MOST_PERIODS:,} periods apart."
            )
        if self.endless and 1 in (spec.discount, spec.fixed.get("discount")):
            raise InputError(
                "With no last period, discount must be below 1. Lower it, or set periods."
            )
        if spec.sophisticated and (self.endless or not self.logit):
            raise InputError(
                'sophisticated = true needs periods, and shocks = "logit". Remove it, for people who '
                "expect their later selves to have no present bias."
            )
        if spec.utility == "log" and not self.wages:
            raise InputError('utility = "log" says how wages enter, and there are none. Remove it.')
        for name in set(spec.categorical) & set(self.states):
            raise InputError(
                f'categorical names the state "{name}". For its dummies, write C({name}).'
            )
        for key in ("shifts", "shares"):
            if spec.types == 1 and getattr(spec, key) is not None:
                raise InputError(
                    f"{key} needs several types. Set types to 2 or more, or remove it."
                )

    def _groups(self) -> list[list[int]]:
        stated, random = (
            self.spec.correlated,
            np.flatnonzero(self.waged | (not self.logit)).tolist(),
        )
        if isinstance(stated, bool):
            groups = [random] * stated
        else:
            groups = [sorted(self.position(x, "correlated") for x in group) for group in stated]
        _require_distinct((self.options[j] for g in groups for j in g), "options in correlated")
        if any(len(group) < 2 or not set(group) <= set(random) for group in groups):
            raise InputError(
                "correlated needs groups of two or more options with normal shocks. Under a logit, "
                'only wages have those: set shocks = "normal", or change the groups.'
            )
        return groups

    def _noisy(self) -> list[int]:
        """The options whose wages are measured with error."""
        stated = self.spec.measurement_error
        if isinstance(stated, bool):
            noisy = list(self.wages or range(len(self.options))) * stated
        else:
            noisy = sorted({self.position(x, "measurement_error") for x in stated})
        if lacking := [self.options[j] for j in noisy if j not in self.wages]:
            raise InputError(
                f"measurement_error is for wages, and there is none in {listing(lacking)}. Remove it."
            )
        return noisy


def _reward(option: str, text: str) -> Formula:
    try:
        return Formula(text, f"{option} reward", bare=True)
    except InputError as error:
        if "literal" not in str(error):
            raise
        raise InputError(
            f'The {option} reward "{text}" has a number where a term is needed. Each term\'s coefficient '
            "is estimated: write the term alone, and hold any known coefficient under [fixed]."
        ) from None


def _require_distinct(names: Iterable[str], what: str) -> None:
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise InputError(f'"{name}" stands twice among the {what}. Change or remove one.')

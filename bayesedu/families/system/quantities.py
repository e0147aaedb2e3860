"""The quantities that a policy reports."""

from typing import NamedTuple

import numpy as np

from .equations import Equation
from .inputs import Inputs

CLIPPED, LATENT = range(2)


class Quantity(NamedTuple):
    """The mean of one output of some equations: a level's indicator, or `CLIPPED` or `LATENT`."""

    name: str
    equations: list[int]  # several, if they are the regimes of one outcome
    output: int
    where_observed: bool  # or else for everyone, as if all were observed
    is_main: bool  # whether it stands for its outcome, where one must


def quantities_of(inputs: Inputs) -> list[Quantity]:
    found = []
    for own in inputs.outcomes:
        equations = [inputs.equations[j] for j in own]
        first, everyone = equations[0], np.any([e.seen for e in equations], axis=0).all()
        name = " or ".join(dict.fromkeys(e.formula.quantity for e in equations))
        if len(own) == 1:
            found += _outputs(first, name, "", own, False, True)
        elif len({e.column for e in equations}) > 1:
            found += [
                q
                for j, e in zip(own, equations, strict=True)
                for q in _outputs(e, e.formula.quantity, "", [j], False, False)
            ]
        if first.condition:
            given = (
                f" | {first.condition.text}" if len(own) == 1 else "" if everyone else " | observed"
            )
            found += _outputs(first, name, given, own, True, True)
    return found


def _outputs(
    equation: Equation, name: str, given: str, own: list[int], observed: bool, main: bool
) -> list[Quantity]:
    if equation.is_discrete:
        names = [f"P({name} = {level}{given})" for level in equation.level_names]
        return [
            Quantity(text, own, k, observed, main and text == names[-1])
            for k, text in enumerate(names)
        ]
    found = [Quantity(f"E[{name}{given}]", own, CLIPPED, observed, main)]
    return found + [Quantity(f"E[uncensored {name}{given}]", own, LATENT, observed, False)] * bool(
        equation.keys.limits
    )

"""The blocks of parameters, and their default priors."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayesedu.modelling.blocks import POSITIVE, Block
from bayesedu.modelling.vector import ParameterVector
from bayesedu.solvers.allocation.basis import AGE, EXPERIENCE, GRADE, HOURS_1, STUDY_1
from .equations import TREND, Equation, Lattice
from .inputs import FORMULAS, Inputs

SECTORS = ("wage", "wage_skilled")
PROMOTIONS = ("promotion", "promotion_working")
TIME_TERMS = ("study", "study^2", "hours", "hours^2")  # they follow a promotion equation's own
SHIFTED = ("school", "work", "leisure")  # the tastes in which types differ
AT_ENTRY = {"age": AGE, "grade": GRADE, "experience": EXPERIENCE}  # what their shares depend on
AT_ENTRY |= {"hours_1": HOURS_1, "enrolled_1": STUDY_1}
KEY = ["money", "habit", "leisure_squared", "hours_scale"]
KEY += ["promotion_working[hours]", "school_taste"]
USUAL_STUDY = 1200 / 8760  # of the endowment

type Priors = dict[str, tuple[float, float]]


class Structure:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.lattice, columns = inputs, Lattice(inputs), inputs.spec.columns
        trending, empty = ("wage", "consumption"), () if columns.consumption else ("consumption",)
        self.equations = {
            k: Equation(k, self.lattice, trend=k in trending, empty=k in empty) for k in FORMULAS
        }
        self.years = np.arange(inputs.year.min(), inputs.year.max() + 1)
        first, later = list(self._first_stage()), [*self._preferences(), *self._types()]
        self.parameters = ParameterVector([*first, *later], inputs.spec, KEY)
        self.preferred = self.parameters.free >= sum(len(block.labels) for block in first)

    def sorted_terms(self, name: str) -> dict[str, int]:
        """The terms of the wage or consumption equation that choices move, with their columns. The
        skilled sector's follow the others', and all of them count: a person chooses his sector."""
        equation = self.equations[name]
        terms = {equation.labels[k]: int(k) for k in np.flatnonzero(equation.chosen)}
        if name == "wage":
            terms |= {
                f"skilled {x}": k for k, x in enumerate(equation.labels, len(equation.labels))
            }
        return terms

    def _first_stage(self) -> Iterator[Block]:
        spec, logs, equations = self.inputs.spec, self.inputs.logs, self.equations
        years = dict.fromkeys(map(str, self.years), (0.0, 0.04))
        wage = _regression(equations["wage"], 0.5, np.nanmean(logs["wage"]))
        for name, who in zip(SECTORS, ("below", "from"), strict=True):
            yield Block.normal(name, f"Log hourly wage, {who} grade {spec.skilled_from}", wage)
            meaning = f"Its yearly departures from trend, {who} that grade"
            yield Block.normal(f"{name}_year", meaning, years, usual=0)
        yield from self._person_effects("wage", [*wage.values(), *wage.values()])
        if spec.columns.consumption:
            own = _regression(equations["consumption"], 0.5, np.nanmean(logs["consumption"]))
            yield Block.normal("consumption", "Log consumption", own)
            yield Block.normal(
                "consumption_year", "Its yearly departures from trend", years, usual=0
            )
            yield from self._person_effects("consumption", list(own.values()))
        else:
            meaning = "Growth of consumption, which the data do not show"
            yield Block.normal("consumption", meaning, {TREND: (0, 0.01)})
        if spec.columns.study:
            own = _regression(equations["study"], 0.5, np.nanmean(logs["study"]))
            yield Block.normal("study", "Log study time", own)
            yield Block.normal(
                "study_sd", "The s.d. of its measurement error", {"": (0.4, 1)}, POSITIVE
            )
        else:
            usual = _regression(equations["study"], 0.05, np.log(USUAL_STUDY * spec.endowment))
            yield Block.normal("study", "Log study time, which the data do not show", usual)
        unit = spec.most_hours / 4
        time = {term: (0.0, 2 / unit ** (1 + k % 2)) for k, term in enumerate(TIME_TERMS)}
        for name, who, count in zip(PROMOTIONS, ("does not work", "works"), (2, 4), strict=True):
            terms = _regression(equations["promotion"], 2) | dict(list(time.items())[:count])
            yield Block.normal(
                name, f"Log odds of completing the grade, for a student who {who}", terms
            )

    def _person_effects(self, name: str, priors: list[tuple[float, float]]) -> Iterator[Block]:
        sorting = {term: (0.0, priors[k][1]) for term, k in self.sorted_terms(name).items()}
        values = "means" if self.inputs.spec.in_two_steps else "first values"
        meaning = f"A person's {name} effect, on his {values} of the terms"
        yield Block.normal(f"{name}_sorting", meaning, sorting, usual=0)
        yield Block.normal(
            f"{name}_effect_sd", "The s.d. of the rest of that effect", {"": (0.3, 1)}, POSITIVE
        )
        yield Block.normal(
            f"{name}_sd", f"The s.d. of measurement error in log {name}", {"": (0.3, 1)}, POSITIVE
        )

    def _preferences(self) -> Iterator[Block]:
        spec, equations = self.inputs.spec, self.equations
        unit = spec.most_hours / 4
        yield Block.normal(
            "school_taste", "Utility of being in school", _regression(equations["school_taste"], 3)
        )
        yield Block.normal(
            "work_taste", "Utility of having a job", _regression(equations["work_taste"], 3)
        )
        leisure = _regression(equations["leisure"], 2 / unit)
        leisure["Intercept"] = (0.0, leisure["Intercept"][1] + 5 * spec.endowment / unit**2)
        yield Block.normal("leisure", "Utility of an hour of leisure", leisure)
        yield Block.normal("leisure_squared", "Utility of leisure squared", {"": (0, 2 / unit**2)})
        habit = dict.fromkeys("12", (0.0, 1 / unit**2))
        yield Block.normal(
            "habit", "Utility of leisure times that of one and two years before", habit
        )
        if spec.columns.consumption:
            yield Block.normal(
                "curvature", "The power of consumption in utility; 0 is the log", {"": (0, 1)}
            )
        money = 1 / (unit * np.exp(np.nanmean(self.inputs.logs["wage"])))
        yield Block.normal(
            "money", "A typical person's utility of a unit of money", {"": (money, 1.5)}, POSITIVE
        )
        wealth = _regression(equations["wealth"], 0.5)
        del wealth["Intercept"]
        yield Block.normal("wealth", "What a term takes off the log of that utility", wealth)
        yield Block.normal(
            "hours_scale", "The scale of shocks to the taste for hours", {"": (1, 1)}, POSITIVE
        )
        if spec.study_condition:
            meaning = "The s.d. of the net value of an hour of study"
            yield Block.normal("study_gap", meaning, {"": (1 / unit, 2)}, POSITIVE)

    def _types(self) -> Iterator[Block]:
        """Each is set against the first."""
        others, unit = range(2, self.inputs.spec.types + 1), self.inputs.spec.most_hours / 4

        def by_type(sds: Mapping[str, float]) -> Priors:
            return {f"{term}, {k}": (0.0, sd) for term, sd in sds.items() for k in others}

        shifts = by_type(dict(zip(SHIFTED, (1.5, 1.5, 1 / unit), strict=True)))
        yield Block.normal("type_taste", "What a type adds to a taste of type 1", shifts)
        odds = dict.fromkeys(map(str, others), (0.0, 1.5))
        yield Block.normal("type_odds", "A type's log odds against type 1", odds)
        sorting = by_type(dict.fromkeys(AT_ENTRY, 1.0) | {"hours_1": 1 / unit})
        yield Block.normal(
            "type_sorting", "Their slopes in a person's first state", sorting, usual=0
        )


def _regression(equation: Equation, scale: float, level: float = 0.0) -> Priors:
    """A typical change in a term moves the index by about `scale`; the intercept leaves room for all."""
    centres, spreads = equation.scales
    sds = scale / spreads
    sds[0] = 2 * np.linalg.norm(centres * sds)
    means: Mapping[str, float] = {"Intercept": float(level)}
    return {
        label: (means.get(label, 0.0), sd)
        for label, sd in zip(equation.labels, sds.tolist(), strict=True)
    }

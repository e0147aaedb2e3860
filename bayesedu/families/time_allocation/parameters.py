"""The blocks of parameters, and their default priors."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesedu.families.ledger import Block, Ledger
from bayesedu.families.time_allocation.equations import TREND, Equation, Lattice
from bayesedu.families.time_allocation.inputs import FORMULAS, Inputs
from bayesedu.solvers.allocation import stage

SECTORS = ("wage", "wage_skilled")
PROMOTIONS = ("promotion", "promotion_working")
TIME_TERMS = ("study", "study^2", "hours", "hours^2")  # they follow a promotion equation's own
LOADS_ON = {
    "school_taste": [stage.FOR_SCHOOL],
    "work_taste": [stage.FOR_WORK],
    "leisure": [stage.LEISURE],
    "habit": [stage.LEISURE],
    "curvature": [stage.EARNINGS, stage.PRICE],
    "money": [stage.EARNINGS, stage.PRICE],
}
PREFERENCES = (*LOADS_ON, "leisure_squared", "hours_scale", "study_gap")
USUAL_STUDY = 1200 / 8760  # of the endowment

type Priors = dict[str, tuple[float, float]]


class Tastes(NamedTuple):
    """The preferences, as arrays or as PyTensor variables."""

    loadings: Any  # by (term of `LOADS_ON`, taste)
    shape: Any
    study_gap: Any


class Parameters:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.lattice, columns = inputs, Lattice(inputs), inputs.spec.columns
        self.equations = {
            name: Equation(
                name,
                self.lattice,
                trend=name in ("wage", "consumption"),
                empty=name == "consumption" and not columns.consumption,
            )
            for name in FORMULAS
        }
        self.years = np.arange(inputs.year.min(), inputs.year.max() + 1)
        self.ledger = Ledger([*self._first_stage(), *self._preferences()], inputs.spec)
        everything = np.arange(len(self.ledger.names))
        parts = {name: self.ledger.of(everything, name) for name in PREFERENCES}
        self._linear = np.concatenate([parts[name] for name in LOADS_ON])
        self._loads = np.vstack(
            [
                np.tile(np.isin(range(stage.TASTES), rows), (len(parts[n]), 1))
                for n, rows in LOADS_ON.items()
            ]
        ).astype(float)
        self._shape = np.r_[parts["leisure_squared"], parts["hours_scale"]]
        self.preferred = np.isin(self.ledger.free, np.concatenate(list(parts.values())))

    def tastes(self, vector: Any, xp: Any = np) -> Tastes:
        linear = xp.concatenate([vector[self._linear[:-1]], xp.log(vector[self._linear[-1:]])])
        gap = self.ledger.of(vector, "study_gap").sum()
        return Tastes(linear[:, None] * self._loads, vector[self._shape], gap)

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
            yield Block(name, f"Log hourly wage, {who} grade {spec.skilled_from}", wage)
            yield Block(
                f"{name}_year",
                f"Its yearly departures from trend, {who} that grade",
                years,
                usual=0,
            )
        yield from self._person_effects("wage", [*wage.values(), *wage.values()])
        if spec.columns.consumption:
            own = _regression(equations["consumption"], 0.5, np.nanmean(logs["consumption"]))
            yield Block("consumption", "Log consumption", own)
            yield Block("consumption_year", "Its yearly departures from trend", years, usual=0)
            yield from self._person_effects("consumption", list(own.values()))
        else:
            yield Block(
                "consumption",
                "Growth of consumption, which the data do not show",
                {TREND: (0, 0.01)},
            )
        if spec.columns.study:
            yield Block(
                "study",
                "Log study time",
                _regression(equations["study"], 0.5, np.nanmean(logs["study"])),
            )
            yield Block("study_sd", "The s.d. of its measurement error", {"": (0.4, 1)}, "log")
        else:
            usual = _regression(equations["study"], 0.05, np.log(USUAL_STUDY * spec.endowment))
            yield Block("study", "Log study time, which the data do not show", usual)
        unit = spec.most_hours / 4
        time = {term: (0.0, 2 / unit ** (1 + k % 2)) for k, term in enumerate(TIME_TERMS)}
        for name, who, count in zip(PROMOTIONS, ("does not work", "works"), (2, 4), strict=True):
            terms = _regression(equations["promotion"], 2) | dict(list(time.items())[:count])
            yield Block(name, f"Log odds of completing the grade, for a student who {who}", terms)

    def _person_effects(self, name: str, priors: list[tuple[float, float]]) -> Iterator[Block]:
        sorting = {term: (0.0, priors[k][1]) for term, k in self.sorted_terms(name).items()}
        yield Block(
            f"{name}_sorting",
            f"A person's {name} effect, on his means of the terms",
            sorting,
            usual=0,
        )
        yield Block(
            f"{name}_effect_sd", "The s.d. of the rest of that effect", {"": (0.3, 1)}, "log"
        )
        yield Block(
            f"{name}_sd", f"The s.d. of measurement error in log {name}", {"": (0.3, 1)}, "log"
        )

    def _preferences(self) -> Iterator[Block]:
        spec, equations = self.inputs.spec, self.equations
        unit = spec.most_hours / 4
        yield Block(
            "school_taste", "Utility of being in school", _regression(equations["school_taste"], 3)
        )
        yield Block(
            "work_taste", "Utility of having a job", _regression(equations["work_taste"], 3)
        )
        leisure = _regression(equations["leisure"], 2 / unit)
        leisure["Intercept"] = (0.0, leisure["Intercept"][1] + 5 * spec.endowment / unit**2)
        yield Block("leisure", "Utility of an hour of leisure", leisure)
        yield Block("leisure_squared", "Utility of leisure squared", {"": (0, 2 / unit**2)})
        habit = dict.fromkeys("12", (0.0, 1 / unit**2))
        yield Block("habit", "Utility of leisure times that of one and two years before", habit)
        if spec.columns.consumption:
            yield Block(
                "curvature", "The power of consumption in utility; 0 is the log", {"": (0, 1)}
            )
        money = 1 / (unit * np.exp(np.nanmean(self.inputs.logs["wage"])))
        yield Block(
            "money", "A typical person's utility of a unit of money", {"": (money, 1.5)}, "log"
        )
        yield Block(
            "hours_scale", "The scale of shocks to the taste for hours", {"": (1, 1)}, "log"
        )
        if spec.study_condition:
            yield Block(
                "study_gap",
                "The s.d. of the net value of an hour of study",
                {"": (1 / unit, 2)},
                "log",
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

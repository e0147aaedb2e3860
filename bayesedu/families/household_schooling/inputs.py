"""From settings and the two tables to the solver's records."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data import units
from bayesedu.data.design import Design
from bayesedu.data.formula import Formula
from bayesedu.data.records import ids_of
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError, counted, listing
from bayesedu.findings import Finding
from bayesedu.solvers.household import layout
from . import checks
from .keys import HouseholdSpec

HOUSEHOLDS_PER_TYPE = 20


@dataclass(frozen=True)
class Inputs:
    """Rows are household-years, in the order of the households table."""

    spec: HouseholdSpec
    years: Table
    children: Table
    market: Design | None
    shares: Design | None
    household: Integers  # of each row, numbered in order of appearance
    states: layout.Record
    outcomes: layout.Record
    child_rows: Integers  # by (row, place in the state): the children table's row, or -1
    first_age: int  # the youngest at which a wife was married, or had a pregnancy
    last_pregnancy: int  # the oldest at which one was, or may be, pregnant
    notes: list[Finding]

    @property
    def reference(self) -> float:
        assert self.spec.reference_income
        return self.spec.reference_income

    @cached_property
    def chronology(self) -> Integers:
        return np.lexsort((self.years.numbers(self.spec.year), self.household))

    @cached_property
    def first(self) -> Integers:
        """Each household's first row."""
        return self.chronology[np.diff(self.household[self.chronology], prepend=-1) > 0]

    @cached_property
    def last(self) -> Integers:
        return self.chronology[np.diff(self.household[self.chronology], append=len(self.years)) > 0]

    @cached_property
    def weights(self) -> Floats:
        return self.years.weights(self.spec.weights)

    @property
    def market_names(self) -> list[str]:
        return self.market.names[1:] if self.market else []

    @property
    def settable(self) -> list[str]:
        market = self.market.formula.columns if self.market else []
        return [self.spec.households.distance, *market]

    @property
    def explained(self) -> list[str]:
        return list(filter(None, [self.spec.households.income, self.spec.households.pregnant]))

    def under(self, changed: Table) -> layout.Record:
        """The states, with the distances and covariates of a changed households table."""
        states = self.states.copy()
        states["distance"] = checks.distances(self.spec, changed)
        if self.market:
            x = self.market.on(changed) - self.market.matrix[self.first].mean(axis=0)
            states["market"][:, : x.shape[1] - 1] = x[:, 1:]
        return states

    def newlyweds(self, states: layout.Record) -> layout.Record:
        """Each household at its marriage."""
        couples = states[self.first]
        married = self.years.numbers(self.spec.households.marriage_age)[self.first]
        couples["husband_age"] -= couples["wife_age"] - married
        couples["wife_age"], couples["newlywed"], couples["children"] = married, 1, 0
        return couples


def read_inputs(spec: HouseholdSpec, years: Table, children: Table) -> Inputs:
    formulas = {
        key: Formula(f"`{spec.household}` ~ {terms.strip().lstrip('~')}", key)
        for key in ("market", "shares")
        if (terms := getattr(spec, key)) is not None
    }
    if "shares" in formulas and spec.types == 1:
        raise InputError("shares needs two or more types. Raise types, or remove shares.")
    years, children, row = checks.complete(spec, years, children, formulas)
    household = pd.factorize(ids_of(years, spec.household))[0]
    if spec.types > 1 and household.max() + 1 < HOUSEHOLDS_PER_TYPE * spec.types:
        raise years.error(
            f"{counted(household.max() + 1, 'household')} cannot support {spec.types} types: at "
            f"least {HOUSEHOLDS_PER_TYPE} a type are needed. Lower types."
        )
    couples = checks.couples(spec, years, household)
    young = checks.children(spec, children, couples["wife_age"].to_numpy()[row])
    if spec.reference_income is None:
        if couples["income"].isna().all():
            raise InputError(
                "No income is observed, so utility has no unit. Add reference_income, a typical "
                "yearly income in the money in which you will state policies."
            )
        spec = spec.model_copy(
            update={"reference_income": float(f"{couples['income'].median():.2g}")}
        )
    years, children = checks.with_zeros_told(spec, years, children)
    young = young.assign(row=row, source=np.arange(len(row)))
    notes = [*_absent(spec, years, children, young), *_units(spec, years, children, couples, young)]
    notes += _childless(spec, years, children)
    young, treated = _treated(spec, children, young)
    children = replace(children, idle={"the youngest of too many": len(children) - len(young)})
    states, outcomes, child_rows = _records(spec, couples, young)
    ruled_out = (outcomes["pregnant"] == 1) & (
        (states["wife_age"] > spec.last_pregnancy) | (states["children"] == spec.most_children)
    )
    if ruled_out.any():
        problem = (
            f"a pregnancy after age {spec.last_pregnancy}, or with {spec.most_children} "
            f"children already, is ignored in {years.rows(ruled_out)}."
        )
        notes.append(years.warning(problem, "If there are many, raise last_pregnancy."))
        outcomes["pregnant"][ruled_out] = 0

    designs = {key: Design(formula, years) for key, formula in formulas.items()}
    if "market" in designs and len(designs["market"].names) > layout.MOST_COVARIATES + 1:
        raise InputError(
            f"market has more than {layout.MOST_COVARIATES} terms, the limit. Use fewer."
        )
    conceived = states["wife_age"][young["row"]] - young["age"].to_numpy() - 1
    inputs = Inputs(
        spec=spec,
        years=years,
        children=children,
        market=designs.get("market"),
        shares=designs.get("shares"),
        household=household,
        states=states,
        outcomes=outcomes,
        child_rows=child_rows,
        first_age=int(min(couples["marriage_age"].min(), conceived.min(initial=spec.last_age - 1))),
        last_pregnancy=int(conceived.max(initial=spec.last_pregnancy)),
        notes=[*notes, *treated, *(found for each in designs.values() for found in each.findings)],
    )
    return replace(inputs, states=inputs.under(years))


def _absent(spec: HouseholdSpec, years: Table, table: Table, young: pd.DataFrame) -> list[Finding]:
    """Children who lack a row in a year that their household has, although they were born by then."""
    if (
        young["school"].isna().all()
    ):  # Only the first year counts in a table that is to be simulated.
        return []
    seen = pd.DataFrame(
        {"household": ids_of(years, spec.household), "year": years.numbers(spec.year)}
    )
    born = (young["year"] - young["age"]).groupby([young["household"], young["child"]]).max()
    due = born.reset_index(name="born").merge(seen, on="household")
    due["age"] = due["year"] - due["born"]
    known = pd.MultiIndex.from_frame(young[["child", "year"]])
    lacking = due[(due["age"] > 0) & ~pd.MultiIndex.from_frame(due[["child", "year"]]).isin(known)]
    if lacking.empty:
        return []
    first = lacking.iloc[0]
    problem = (
        f"{lacking['child'].nunique():,} of the children, aged {lacking['age'].min():g} to "
        f"{lacking['age'].max():g}, have no row in {listing(map(label, np.unique(lacking['year'])))}, "
        f"although their households have one (first: household {first['household']} in "
        f"{first['year']:g}). In that year, and in any forecast for it, they do not exist."
    )
    remedy = "Add their rows, with what is unknown left empty, or drop that year from both tables."
    return [table.warning(problem, remedy)]


def _units(
    spec: HouseholdSpec, years: Table, children: Table, couples: pd.DataFrame, young: pd.DataFrame
) -> list[Finding]:
    found, unit = [], "wages, incomes and reference_income for a whole year, in one currency"
    reference = ("a reference_income", spec.reference_income or 0.0)
    for table, column, values, usual in [
        (years, spec.households.income, couples["income"].to_numpy(), (0.1, 10)),
        (children, spec.children.wage, young["wage"].to_numpy(), (0.035, 3)),
    ]:
        if column:
            found += units.odd_wave(table, column, values, table.numbers(spec.year))
            found += units.logs_for_levels(table, column, values) or units.out_of_scale(
                table, column, units.typical(values), reference, usual, unit
            )
    return found


def _childless(spec: HouseholdSpec, years: Table, children: Table) -> list[Finding]:
    ids = pd.Index(ids_of(years, spec.household))
    alone = ~ids.isin(ids_of(children, spec.household))
    if not len(children) or ids[alone].nunique() < 0.5 * ids.nunique():
        return []
    problem = (
        f"{years.rows(alone)} match no row of {children.name}, so those couples count as childless."
    )
    return [
        years.warning(problem, "If the children's table is a subsample, drop those households.")
    ]


def _treated(
    spec: HouseholdSpec, table: Table, young: pd.DataFrame
) -> tuple[pd.DataFrame, list[Finding]]:
    """What the model has no room for is treated as the paper treats it, and counted."""
    young["order"] = (
        young.sort_values("age", ascending=False, kind="stable").groupby("row").cumcount()
    )
    treatments = {
        f"a grade above {layout.TOP_GRADE} counts as {layout.TOP_GRADE}": young["grade"]
        > layout.TOP_GRADE,
        "a skipped grade is taken as reported, and counts as one promotion": young["skipped"],
        f"a grade above the child's age less {layout.STARTS - 1} counts as that": young["ahead"]
        > 0,
        f"work before age {layout.TEEN} counts as time at home": (young["age"] < layout.TEEN)
        & (young["work"] == 1),
        "a child who both attends and works counts as attending": young["school"] + young["work"]
        == 2,
        f"a child with {spec.most_children} elder siblings is left out": young["order"]
        >= spec.most_children,
    }
    remedy = "The model has no room for them. If they are many, see whether the results move without them."
    notes = [
        table.warning(f"{text}, in {table.rows(rows)}.", remedy)
        for text, rows in treatments.items()
        if rows.any()
    ]
    if young.empty:
        notes.append(
            table.warning("there are no rows, so no household has a child.", "Check the file.")
        )
    young["grade"] = (young["grade"] - young["ahead"].clip(lower=0)).clip(upper=layout.TOP_GRADE)
    young["school"] = young["school"].mask(young["school"].isna() & (young["work"] == 1), 0)
    idle = young["school"].eq(1) | (young["age"].lt(layout.TEEN) & young["school"].notna())
    young["work"] = young["work"].mask(idle, 0)
    young["wage"] = young["wage"].where(young["work"] == 1)
    young["passed"] = young["passed"].where(young["school"] == 1)
    young.loc[
        ~young["age"].between(layout.STARTS, layout.GROWN - 1), ["school", "work", "wage", "passed"]
    ] = np.nan
    return young[young["order"] < spec.most_children], notes


def _records(
    spec: HouseholdSpec, couples: pd.DataFrame, young: pd.DataFrame
) -> tuple[layout.Record, layout.Record, Integers]:
    states = np.zeros(len(couples), layout.STATE)
    outcomes = np.full(len(couples), layout.UNKNOWN).astype(layout.OUTCOME)
    states["wife_age"], states["husband_age"] = couples["wife_age"], couples["husband_age"]
    states["newlywed"] = couples["wife_age"] == couples["marriage_age"]
    states["children"] = np.bincount(young["row"], minlength=len(couples))
    outcomes["pregnant"] = couples["pregnant"].fillna(layout.UNKNOWN)
    outcomes["log_income"] = np.log(couples["income"] / spec.reference_income).fillna(
        layout.UNKNOWN
    )

    cell = (
        young["age"].clip(upper=layout.GROWN) * layout.YEAR
        + young["boy"] * layout.GRADES
        + young["grade"]
    )
    young = young.assign(cell=cell, log_wage=np.log(young["wage"] / spec.reference_income))
    young = young.sort_values("cell", kind="stable")
    where = young["row"].to_numpy(), young.groupby("row").cumcount().to_numpy()
    states["cells"][where], states["birth_order"][where] = young["cell"], young["order"]
    for name in ("school", "work", "passed", "log_wage"):
        outcomes[name][where] = young[name].fillna(layout.UNKNOWN)
    child_rows = np.full(states["cells"].shape, -1)
    child_rows[where] = young["source"]
    return states, outcomes, child_rows

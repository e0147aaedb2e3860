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
from . import checks, equations, payments, tables
from .keys import HouseholdSpec, School
from .tables import Covariates, Tabulated

HOUSEHOLDS_PER_TYPE = 20


@dataclass(frozen=True)
class Inputs:
    """Rows are household-years, in the order of the households table."""

    spec: HouseholdSpec
    years: Table
    children: Table
    market: Design | None
    shares: Design | None
    terms: dict[str, dict[str, Tabulated]]  # of utility and of each equation
    covariates: Covariates  # those of `market` first
    settable: list[str]  # the columns that a policy may set
    rules: layout.Record  # of each regime in the data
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
    def school(self) -> School:
        return self.spec.school

    @property
    def has_births(self) -> bool:
        """Whether a couple can have a child at all. If not, no life can be followed from marriage."""
        return bool(self.newlyweds(self.states)["wife_age"].min() <= self.spec.last_pregnancy)

    @cached_property
    def centres(self) -> dict[str, float]:
        """The mean of each covariate."""
        return {name: on(self.years)[self.first].mean() for name, on in self.covariates.items()}

    @property
    def explained(self) -> list[str]:
        return list(filter(None, [self.spec.households.income, self.spec.households.pregnant]))

    def under(self, changed: Table) -> layout.Record:
        """The states, with the distances and covariates of a changed households table."""
        states = self.states.copy()
        states["distance"] = checks.distances(self.spec, changed)
        for k, (name, on) in enumerate(self.covariates.items()):
            states["covariates"][:, k] = on(changed) - self.centres[name]
        return states

    def newlyweds(self, states: layout.Record) -> layout.Record:
        """Each household at its marriage, under the regime of its last year."""
        couples = states[self.first]
        couples["regime"] = states["regime"][self.last]
        married = self.years.numbers(self.spec.households.marriage_age)[self.first].astype(int)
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
    read = _columns_read(spec, formulas)
    years, children, row = checks.complete(spec, years, children, read)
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
    terms, covariates = _terms(spec, years, designs.get("market"))
    paid = _paid(spec, years, len(covariates))
    states["regime"] = paid.of_row
    if paid.rounding:
        notes.append(payments.rounding_finding("[paid]", paid))
    settable = [column for user, own in read.items() if user != "shares" for column in own]
    conceived = states["wife_age"][young["row"]] - young["age"].to_numpy() - 1
    inputs = Inputs(
        spec=spec,
        years=years,
        children=children,
        market=designs.get("market"),
        shares=designs.get("shares"),
        terms=terms,
        covariates=covariates,
        settable=list(dict.fromkeys([spec.households.distance, *settable])),
        rules=paid.rules,
        household=household,
        states=states,
        outcomes=outcomes,
        child_rows=child_rows,
        first_age=int(min(couples["marriage_age"].min(), conceived.min(initial=spec.last_age - 1))),
        last_pregnancy=int(conceived.max(initial=spec.last_pregnancy)),
        notes=[*notes, *treated, *(found for each in designs.values() for found in each.findings)],
    )
    return replace(inputs, states=inputs.under(years))


def _columns_read(spec: HouseholdSpec, formulas: dict[str, Formula]) -> dict[str, list[str]]:
    """The households' columns that stand as covariates, by what reads them."""
    own = {f"the term {name}": tables.columns_of(text) for name, text in spec.terms.items()}
    for name, formula in equations.formulas_of(spec).items():
        own[formula.role] = equations.columns_of(spec, name, formula)
    own["[paid]"] = spec.paid.household_columns()
    changing = {
        column for key, column in spec.households if key not in ("distance", "marriage_age")
    }
    for user, columns in own.items():
        for column in changing.intersection(columns):
            raise InputError(
                f'The column "{column}" cannot be a covariate of {user}: couples expect a covariate '
                "to stay as it is, and the model moves this one. Remove it there."
            )
    return {key: formula.columns for key, formula in formulas.items()} | own


def _terms(
    spec: HouseholdSpec, years: Table, market: Design | None
) -> tuple[dict[str, dict[str, Tabulated]], Covariates]:
    found = {"utility": tables.utility_terms(spec, years)}
    found |= {name: equations.equation(spec, name, years) for name in equations.PAPERS}
    covariates = equations.columns_in(market) if market else {}
    for _, own in found.values():
        covariates = covariates | own | covariates
    if len(covariates) > layout.MOST_COVARIATES:
        raise InputError(
            f"market, terms and equations have {len(covariates)} covariates in all "
            f"({listing(covariates, 12)}), and the limit is {layout.MOST_COVARIATES}. Use fewer."
        )
    for name in (name for name, on in covariates.items() if not np.ptp(on(years))):
        raise years.error(f'"{name}" is the same in every row. Remove it from the terms.')
    return {name: terms for name, (terms, _) in found.items()}, covariates


def _paid(spec: HouseholdSpec, years: Table, covariates: int) -> payments.Regimes:
    plain = payments.plain_rules(spec, covariates)
    paid = payments.regimes(spec, plain, years, [spec.paid], "[paid]")
    if paid.rules["tested"].any() or (paid.rules["grant"] < 0).any():
        raise InputError(
            "[paid] has a fee, or an amount that reads income. Only a policy can have those. For a "
            "means test, use a column that says which families passed it."
        )
    return paid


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
    s, outside = spec.school, "is ignored, as outside the model's years of school"
    treatments = {
        f"a grade above {s.top_grade} counts as {s.top_grade}": young["grade"] > s.top_grade,
        "a skipped grade is taken as reported, and counts as one promotion": young["skipped"],
        f"a grade above the child's age less {s.starts - 1} counts as that": young["ahead"] > 0,
        f"work before age {s.works_from} counts as time at home": (young["age"] < s.works_from)
        & (young["work"] == 1),
        "a child who both attends and works counts as attending": young["school"] + young["work"]
        == 2,
        f"a child with {spec.most_children} elder siblings is left out": young["order"]
        >= spec.most_children,
        f"enrolment before age {s.starts} {outside}": young["age"].lt(s.starts)
        & young["school"].eq(1),
        f"enrolment at {s.leaves} and over {outside}": young["age"].ge(s.leaves)
        & young["school"].eq(1),
    }
    remedy = (
        "The model has no room for them. If they are many, change the ages and grades under "
        "[school], or see whether the results move without them."
    )
    notes = [
        table.warning(f"{text}, in {table.rows(rows)}.", remedy)
        for text, rows in treatments.items()
        if rows.any()
    ]
    if young.empty:
        notes.append(
            table.warning("there are no rows, so no household has a child.", "Check the file.")
        )
    young["grade"] = (young["grade"] - young["ahead"].clip(lower=0)).clip(upper=s.top_grade)
    young["school"] = young["school"].mask(young["school"].isna() & (young["work"] == 1), 0)
    idle = young["school"].eq(1) | (young["age"].lt(s.works_from) & young["school"].notna())
    young["work"] = young["work"].mask(idle, 0)
    young["wage"] = young["wage"].where(young["work"] == 1)
    young["passed"] = young["passed"].where(young["school"] == 1)
    young.loc[
        ~young["age"].between(s.starts, s.leaves - 1), ["school", "work", "wage", "passed"]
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
        young["age"].clip(upper=spec.school.leaves) * layout.YEAR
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

"""Panels and joined tables: ordinary records are read, and the rest are counted or warned of."""

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from tests.families.household_schooling import samples as homes
from tests.families.optimal_stopping import samples as stopping
from tests.families.time_allocation import samples as youths
from tests.families.wage_equilibrium import samples as market

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")
household, allocation, equilibrium = map(
    pytest.mark.xdist_group, ["household", "allocation", "equilibrium"]
)


def told(model):
    return " ".join(found.line for found in model.parts.findings)


def padded(values):
    return values.map("{:05d}".format)


def test_stopping_leaves_out_copies_and_years_without_a_wage():
    people, wages = stopping.tables()
    wages = wages.assign(log_wage=wages.log_wage + 7)
    idle = wages.iloc[:40].assign(years=20 + np.arange(40) / 40, log_wage=0)
    messy = pd.concat([wages, wages.iloc[:100], idle], ignore_index=True)
    messy = messy.assign(id=padded(messy.id), pay=np.exp(messy.log_wage) * (messy.log_wage > 0))
    expected = stopping.model((people, wages)).parts.data.inputs.record
    for column in ("log_wage", "log(pay)"):
        model = stopping.model((people, messy), wages={"log_wage": column})
        for ours, theirs in zip(model.parts.data.inputs.record, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-9)
        assert f"{len(wages):,} rows used" in repr(model) and "100 left out as repeated" in repr(
            model
        )
        assert "40 left out as having no wage" in repr(model) and "levels" not in told(model)


@pytest.mark.parametrize(
    ("change", "column", "message"),
    [
        (lambda w: w.assign(log_wage=np.exp(w.log_wage - 1.5)), "log_wage", "levels, not logs"),
        (
            lambda w: w.assign(log_wage=w.log_wage + 7),
            "log(log_wage)",
            'like logs.*log_wage = "log_wage"',
        ),
        (
            lambda w: w.query("years < 2").assign(years=w.years * 12),
            "log_wage",
            "experience in years",
        ),
        (lambda w: w.query("id < 200"), "log_wage", "match no row"),
    ],
)
def test_stopping_warns_of_units_and_of_half_a_table(change, column, message):
    people, wages = stopping.tables()
    assert not stopping.model().parts.findings
    with pytest.warns(be.ModelWarning, match=message):
        stopping.model((people, change(wages)), wages={"log_wage": column})


@pytest.mark.parametrize("by", ["grade", "enrolled"])
def test_stopping_refuses_by_what_it_explains(by):
    with pytest.raises(be.InputError, match="which the model explains"):
        stopping.model(policy=[{"name": "P", "by": by}])


@household
def test_a_roster_with_line_numbers_and_padded_ids():
    data, expected = homes.tables(), homes.example(homes.tables()).parts.data.inputs
    line = data["children"].groupby("household").child.transform(lambda ids: pd.factorize(ids)[0])
    data["children"]["child"] = line.astype(int) + 1
    years = data["households"]
    years["household"] = padded(years.household).where(
        years.year == 2020, years.household.astype(str)
    )
    ours = homes.example(data).parts.data.inputs
    for name in ("household", "states", "outcomes"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(expected, name))


@household
def test_a_skipped_grade_and_amounts_of_zero_are_read():
    data = homes.tables()
    children = data["children"]
    skipper = children.query("year == 2020 and passed == 1 and grade < 5").child.iloc[0]
    children.loc[(children.child == skipper) & (children.year == 2021), "grade"] += 1
    children.loc[children.query("work == 1").index[0], "wage"] = 0
    data["households"].loc[3, "income"] = 0
    data["children"] = children.fillna({"wage": 0})
    model = homes.example(data)
    for words in ["a skipped grade", '"wage" is zero in 1 row', '"income" is zero in 1 row']:
        assert words in told(model)
    assert np.isfinite(model.parts.likelihood.solver.observed).all()


@household
@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("children", lambda t: t[t.year == 2020], "have no row in 2021"),
        ("children", lambda t: t[t.year == 2021], "have no row in 2020"),
        ("children", lambda t: t[t.household < 60], "count as childless"),
        ("children", lambda t: t.assign(wage=t.wage / 52), "for a whole year"),
        ("households", lambda t: t.assign(income=np.log(t.income)), "looks like logs"),
    ],
)
def test_household_warnings(table, change, message):
    data = homes.tables()
    assert not homes.example(data, free=None).parts.findings
    assert message in told(homes.example(data | {table: change(data[table])}))


@household
def test_dropping_the_wave_that_one_table_lacks_works():
    data = homes.tables()
    first = {name: table[table.year == 2020] for name, table in data.items()}
    with pytest.raises(be.InputError, match=r'"year" has the value 2021 in \d+ rows.*a wave that'):
        homes.example(data | {"households": first["households"]})
    assert not homes.example(first, free=None).parts.findings


@allocation
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(hours=t.hours / 52), "for a year"),
        (lambda t: t.assign(hours=t.hours.mask(t.year == 2012, t.hours / 52)), "in 2012"),
        (lambda t: t.assign(study=t.study / 40), "for a year"),
        (lambda t: t.assign(wage=t.wage * t.hours), "wages for an hour"),
        (lambda t: t.assign(wage=np.log(t.wage)), "looks like logs"),
        (lambda t: t.query("person > 30 or age >= 24"), "30 of the people enter the panel"),
    ],
)
def test_allocation_warnings(change, message):
    assert not youths.example().parts.findings
    assert message in told(youths.example(change(youths.youths())))


@allocation
def test_late_entrants_with_their_experience_and_ids_of_two_spellings():
    data, whole = youths.youths(), youths.example().parts.likelihood.solver.inputs
    data = data.assign(worked=whole.experience).query("person > 30 or age >= 24")
    data["person"] = padded(data.person).where(data.year < 2012, data.person.astype(str))
    model = youths.example(data, columns=youths.SETTINGS["columns"] | {"experience": "worked"})
    assert "Warning" not in told(model) and len(model.parts.likelihood.solver.inputs.first) == 200


@equilibrium
def test_equilibrium_counts_what_matches_nothing():
    data = market.tables()
    assert not market.example(data).parts.findings
    data["college"] = data["college"].assign(year=data["college"].year - 5)
    data["cells"].loc[3, "wage"] = 0
    model = market.example(data)
    assert "25 rows used, 0 dropped for missing values, 5 left out as outside" in repr(model)
    assert "no row for 2015, 2016" in told(model) and '"wage" is zero in 1 row' in told(model)


@equilibrium
@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("wage", np.log, "looks like logs"),
        ("wage", lambda wage: wage / 2000, "may be for an hour"),
        ("employment", lambda people: people / 1000, "in one unit"),
    ],
)
def test_equilibrium_warnings(column, change, message):
    data = market.tables()
    data["cells"][column] = change(data["cells"][column])
    assert message in told(market.example(data))

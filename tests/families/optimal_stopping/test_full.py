"""Wage terms, the entry wage, interruptions and employment, against brute force."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesedu as be
from bayesedu.families.optimal_stopping.parameters import ParameterValues
from bayesedu.families.optimal_stopping.program import likelihood_terms
from bayesedu.solvers import stopping_records
from tests.checks import recovery_z
from tests.families.optimal_stopping import full
from tests.families.optimal_stopping.full import TRUTH, lives, mean_year, model, tables
from tests.families.optimal_stopping.test_solver import check_graph

pytestmark = pytest.mark.xdist_group("stopping")
NO_EMPLOYMENT = {"type_employment": [-60, -60]}


def without(truth, *words):
    return {k: v for k, v in truth.items() if not any(word in k for word in words)}


@pytest.mark.parametrize(
    "absent", [(), ("interruption",), ("employment",), ("interruption", "employment")], ids=str
)
def test_the_likelihood_is_the_sum_over_all_histories(absent):
    truth, keys = TRUTH, {}
    if "interruption" in absent:
        truth, keys = truth | {"interruption": 0.0}, {"schooling": {"interruptions": None}}
    if "employment" in absent:
        truth, keys = truth | NO_EMPLOYMENT, keys | {"employment": None}
    people, wages = tables(300, truth)
    wages = wages.dropna(subset="log_wage").assign(rate=np.nan) if "employment" in keys else wages
    ours = model((people, wages), **keys).log_likelihood(without(truth, *absent))
    cases = people.assign(many=people.breaks.clip(0, 2)).drop_duplicates(
        ["grade", "many", "enrolled"]
    )
    for person in cases.itertuples():
        rows = wages[wages.id == person.id]
        assert ours[person.id] == pytest.approx(
            full.log_likelihood(truth, person, rows, mean_year(300)), abs=2e-4
        )


@pytest.mark.parametrize(
    ("chance", "discount", "taste_sd"), [(0.05, 0.9, 10), (0.15, 1, 0.4), (0.35, 0.95, 1)]
)
def test_looking_a_few_delays_ahead_is_as_good_as_looking_far(chance, discount, taste_sd):
    truth = TRUTH | {"interruption": chance, "taste_sd": taste_sd}
    parts = model(tables(200, truth), discount=discount).parts
    [p], inputs = ParameterValues.of(parts.given(truth), parts.data.inputs), parts.data.inputs
    ours = stopping_records.value(*likelihood_terms(inputs, p, inputs.record, np)[0])[0]
    for person in range(0, 200, 15):  # A batch is solved as far as its most delayed person needs.
        far = np.where(np.arange(200) == person, inputs.delay, 14)
        order = likelihood_terms(inputs, p, inputs.record._replace(delay=far), np)[0]
        assert ours[person] == pytest.approx(stopping_records.value(*order)[0][person], abs=5e-4)


def free_values(chosen):
    """The graph's free variables at the truth. Each natural parameter is linear in its own."""
    graph, free = chosen.graph, {k: np.array(v, float) for k, v in TRUTH.items()}
    own = {"type_ability": "ability_at_means", "type_employment": "employment_at_means"}
    own |= {"taste": "taste_index", "grade_taste": "grade_index", "type_taste": "type_index"}
    free |= {index: 0 * free[name] for name, index in own.items()}
    options = {"mode": "FAST_COMPILE", "point_fn": False, "on_unused_input": "ignore"}
    natural = graph.compile_fn([graph[name] for name in own], inputs=graph.free_RVs, **options)
    for k, (name, index) in enumerate(own.items()):
        gap = free[name] - natural(*(free[v.name] for v in graph.free_RVs))[k]
        free[index] = gap / (0.5 if index.endswith("index") else 1)
    return {v.name: free[v.name] for v in graph.free_RVs}


def features(people, wages):
    rows = wages.merge(people, on="id")
    entry = rows[rows.accepted == 1]
    found = [people.grade == g for g in range(10, 15)]
    found += [
        people.breaks,
        people.breaks * (people.grade - 12),
        people.grade * people.x,
        people.enrolled,
    ]
    found += [
        rows.rate,
        (rows.rate.dropna() >= 0.99),
        rows.rate * (rows.grade - 12),
        rows.rate * rows.x,
    ]
    found += [rows.log_wage * rows[name] for name in ("x", "south", "year")]
    found += [entry.log_wage[entry.grade == g] for g in (10, 12, 14)]
    by_person = [x.astype(float).dropna() for x in found]
    return pd.DataFrame({"mean": map(np.mean, by_person), "se": [x.sem() for x in by_person]})


def test_both_simulators_match_brute_force():
    people, wages = tables(10_000)
    big = model(
        (
            people.assign(
                enrolled=people.id % 10 == 0, grade=people.grade.where(people.id % 10 > 0, 12)
            ),
            wages,
        )
    )
    ours = big.simulate(TRUTH, seed=1)
    drawn = pm.draw(
        pm.do(big.graph, free_values(big))["observed"], random_seed=1, mode="FAST_COMPILE"
    )
    drawn = pd.DataFrame(drawn, columns=big.graph.coords["field"])
    panel = wages.copy()
    for column, field in {"log_wage": "wage", "rate": "rate"}.items():
        rows = wages.dropna(subset=column)
        cells = drawn.filter(like=f"{field} ").to_numpy()[rows.id, rows.groupby("id").cumcount()]
        panel.loc[rows.index, column] = cells
    by_graph = people.assign(
        grade=drawn.grade + 10, enrolled=drawn.enrolled, breaks=drawn.interruptions
    )
    expected = features(people, wages)
    for simulated in [(ours["schooling"], ours["wages"]), (by_graph, panel)]:
        gaps = (features(*simulated)["mean"] - expected["mean"]) / (2 * expected["se"])
        assert gaps.abs().max() < 3.5  # Rows of one person, in two samples, about double the s.e.


@pytest.mark.parametrize(
    ("levers", "options"),
    [
        ({"subsidy": {"13-14": 0.2}}, {"subsidy": [0, 0, 0.2, 0.2]}),
        ({"minimum_grade": 12, "returns": {14: 0.05}}, {"least": 12}),
        ({"set": {"x": "x + 1", "south": 1}}, {}),
    ],
)
def test_policies_match_brute_force(levers, options):
    people, wages = tables()
    table = model((people, wages)).at(TRUTH).policy(be.Policy("P", **levers))
    people = people.assign(x=people.x + 1, south=1) if "set" in levers else people
    truth = TRUTH | ({"returns": [0.03, 0.06, 0.1, 0.13]} if "returns" in levers else {})
    x, south = np.tile(people.x, 700), np.tile(people.south, 700)
    lived = lives(truth, x, south, mean_year(600), np.random.default_rng(0), **options)
    year = wages.dropna(subset="log_wage").year.mean()
    wage = full.wage_mean(SimpleNamespace(**truth), x, south, lived.kind, lived.grade, 0, year)
    expected = [
        lived.grade.mean(),
        wage.mean(),
        *((lived.grade >= g).mean() for g in range(11, 15)),
    ]
    assert (np.abs(table["counterfactual"] - expected) < [0.008] + [0.003] * 5).all()


def test_what_follows_a_fit_allows_for_the_new_parts():
    people, wages = tables()
    at_truth = model((people, wages)).at(TRUTH)
    same = at_truth.policy(be.Policy("Same", set={"south": "south"}, subsidy={12: 0}))
    assert (same["effect"] == 0).all()
    rows = wages.dropna(subset="log_wage").merge(people, on="id")
    x = np.c_[np.ones(len(rows)), rows[["grade", "years", "x", "south", "year"]], rows.years**2]
    caused = np.r_[0, np.cumsum(TRUTH["returns"])][rows.grade - 10]
    bias = np.linalg.lstsq(x, rows.log_wage - caused)[0][1]
    assert at_truth.ability_bias().at["ability bias", "mean"] == pytest.approx(bias)

    x, south = np.tile(people.x, 100), np.tile(people.south, 100)
    lived = lives(TRUTH, x, south, mean_year(600), np.random.default_rng(0))
    years = at_truth.histories(20_000, seed=1)
    by_life = years.groupby("life").agg({"grade": "max", "interrupted": "sum", "in_school": "sum"})
    assert (by_life.in_school == by_life.grade - 10).all()
    assert by_life.grade.mean() == pytest.approx(lived.grade.mean(), abs=0.05)
    assert by_life.interrupted.mean() == pytest.approx(lived.breaks.mean(), abs=0.03)
    assert years.employment_rate.isna().equals(years.in_school | years.interrupted)


def test_ways_to_mark_the_entry_wage():
    people, wages = tables(200)
    wages = wages.assign(start=wages.id % 2)
    expected = model((people, wages)).log_likelihood(TRUTH)
    by_rule = model((people, wages), wages={"entry": "years == start"})
    np.testing.assert_array_equal(by_rule.log_likelihood(TRUTH), expected)
    lowest = wages.years == wages.years.where(wages.log_wage.notna()).groupby(wages.id).transform(
        "min"
    )
    np.testing.assert_array_equal(
        model((people, wages[::-1]), wages={"entry": "first"}).parts.data.inputs.is_entry[::-1],
        lowest[wages.log_wage.notna()],
    )
    named = model((people, wages.rename(columns={"accepted": "first"})), wages={"entry": "first"})
    np.testing.assert_array_equal(named.log_likelihood(TRUTH), expected)


def test_a_column_of_both_tables_is_a_trait_only_if_they_agree():
    people, wages = tables(200)
    merged = people.assign(year=0), wages.merge(people[["id", "x", "south"]], on="id")
    np.testing.assert_array_equal(
        model(merged).log_likelihood(TRUTH), model((people, wages)).log_likelihood(TRUTH)
    )


def test_a_zero_wage_leaves_its_rate_in_use():
    people, wages = tables(200)
    zeros = wages.assign(wage=np.exp(wages.log_wage).fillna(0))
    with pytest.warns(be.ModelWarning, match="only their rates are used"):
        read = model((people, zeros), wages={"log_wage": "log(wage)"})
    np.testing.assert_allclose(
        read.log_likelihood(TRUTH), model((people, wages)).log_likelihood(TRUTH)
    )


def test_a_row_needs_only_the_terms_of_what_it_holds():
    people, wages = tables(200)
    wages = wages.assign(accepted=wages.accepted.where(wages.log_wage.notna()))
    assert len(model((people, wages)).parts.tables["wages"]) == len(wages)
    wages.loc[:2, ["log_wage", "rate"]] = np.nan
    assert model((people, wages), missing="drop").parts.tables["wages"].dropped == 3


def changed(which, value, *columns):
    data = list(tables(100))
    data[which] = data[which].astype(dict.fromkeys(columns, float))
    data[which].loc[3:12, columns] = value
    return data


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (changed(0, 0.5, "breaks"), {}, '"breaks" has the value 0.5.*whole number from 0 to 19'),
        (changed(0, np.nan, "south"), {}, 'missing from "south"'),
        (changed(1, 1, "accepted"), {}, '"id" has the value.*entry wage already'),
        (changed(1, 2, "accepted"), {}, "neither 0 nor 1"),
        (changed(1, 52, "rate"), {}, '"rate" has the value 52.*Divide weeks by 52'),
        (changed(1, np.nan, "rate", "log_wage"), {}, 'missing from "log_wage" in 10 rows'),
        (changed(1, np.nan, "year"), {}, 'missing from "year"'),
        (None, {"employment": {"rate": "accepted"}}, "two different values between 0.01 and 0.99"),
        (None, {"employment": {"rate": "years"}}, "has another use"),
        (None, {"employment": {"rate": "rates"}}, 'employment.rate uses.*"rate"'),
        (None, {"employment": {"rate": "rate", "margin": 0}}, "margin = 0 is not valid"),
        (None, {"wages": {"entry": "acepted"}}, 'wages.entry uses.*"accepted"'),
        (None, {"wages": {"terms": "suoth"}}, 'here or in the schooling data.*"south"'),
        (None, {"wages": {"terms": "x:grade"}}, 'reads "grade", which the model explains'),
        (None, {"wages": {"terms": "years"}}, 'collinear with "experience"'),
        (None, {"schooling": {"formula": "grade ~ breaks"}}, "which the model explains"),
        (None, {"policy": [{"name": "P", "set": {"year": 1}}]}, "not a covariate"),
    ],
)
def test_bad_input_is_explained(data, settings, message):
    with pytest.raises(be.InputError, match=message):
        model(data or changed(0, 0, "breaks"), **settings)


@pytest.mark.verify
def test_every_new_term_is_recovered(tmp_path):
    fit = model(tables(1500)).fit(seed=1)
    parameters = fit.model.parts.parameters
    truth = pd.Series(parameters.read(TRUTH), parameters.names).dropna().to_dict()
    print(recovery_z(fit, truth).max(), fit.summary())
    assert fit.converged and recovery_z(fit, truth).max() < 3.5
    grant = be.Policy("Grant", subsidy={"13-14": 0.2})
    pd.testing.assert_frame_equal(
        be.load(fit.save(tmp_path / "fit.nc")).policy(grant), fit.policy(grant)
    )


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning", "ignore::bayesedu.ModelWarning")
def test_the_interval_of_a_grants_effect_holds_the_truth():
    """With 95% coverage, fewer than 17 of 20 would happen once in 60 times."""
    size, grant, held = 250, be.Policy("Grant", subsidy={"13-14": 0.2}), 0
    x, south = (np.tile(full.design(size)[0][name], 8000) for name in ("x", "south"))
    with_it, without_it = (
        lives(
            TRUTH, x, south, mean_year(size), np.random.default_rng(0), subsidy=amounts
        ).grade.mean()
        for amounts in ([0, 0, 0.2, 0.2], [0] * 4)
    )
    first = model(tables(size))  # Its priors serve all the samples, and so does its gradient.
    for seed in range(1, 21):
        sample = model(tables(size, seed=seed), priors=first.parts.settings(priors=True)["priors"])
        sample.parts.likelihood.simulated_from(first.parts.likelihood)
        effect = sample.fit(seed=seed, chains=2, draws=300, tune=300).policy(grant).iloc[0]
        held += effect["lower"] <= with_it - without_it <= effect["upper"]
        print(seed, with_it - without_it, *effect[["effect", "lower", "upper"]], held)
    assert held >= 17


def test_the_graph_has_that_likelihood_and_its_gradient():
    """With a held intercept and a held term, which the variables at the means must respect."""
    held = {"type_ability": {"1": 1.5}, "wage": {"south": -0.1}}
    discount = {"distribution": "beta", "alpha": 9, "beta": 1}
    check_graph(model(tables(100), fixed=held, discount=discount))

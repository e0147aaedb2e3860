import tomllib
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.families.household_schooling.example import example_covariates
from bayesedu.modelling.spec import Spec
from bayesedu.modelling.vector import ParameterVector

EXAMPLE = tomllib.loads(Path(__file__).with_name("with_births.toml").read_text())
OUTCOMES = (
    {"income": "income", "pregnant": "pregnant"},
    {"work": "work", "wage": "wage", "passed": "passed"},
)
FAST = {
    "solver": {"states": 300, "draws": 16, "likelihood_draws": 32, "cluster": 2, "starts": 1},
    "forecast": {"draws": 8, "lives": 300},
}

# A school system of twelve grades, with formulas and covariates. `reference.TwelveGrades` is its twin.
TWELVE = {
    "school": {"works_from": 14, "leaves": 18, "top_grade": 12, "milestones": [6, 9, 12]}
    | {"school_order": False, "work_order": False},
    "equations": {
        "income": "husband_age + poor",
        "wage": "grade + boy:poor",
        "failure": "I(grade >= 9) + poor",
    },
    "terms": {
        "poor_pupil": "school and teen and poor == 1",
        "poor_children": "children * poor",
        "poor_birth": "(wife_age > 0) * poor",
    },
    "drop": ["school_*", "*_behind_*", "*_little", "primary_done", "secondary_done", "infants*"],
}

# A household small enough for `reference` to solve, and values that its tests share.
RULES = {"last_pregnancy": 22, "most_children": 2, "last_age": 42, "discount": 0.9}
COMMON = {
    "curvature": 0.87,
    "wage_error": 0.3,
    "smoothing": 0.1,
    "consumption[teens_at_home]": -0.1,
}
COMMON |= {"shock_sd[income]": 0.4, "shock_sd[wage]": 0.5, "shock_sd[pregnancy]": 5.0}
COMMON |= {"shock_sd[boys]": 0.5, "shock_sd[girls]": 0.4, "failure[constant]": -2.0}
COMMON |= {"utility[total_grades]": 0.08, "utility[pregnant_20_24]": 2.0}


def example(tables, **changes):
    settings = {key: value for key, value in EXAMPLE.items() if key != "family"} | FAST | changes
    settings |= {name: settings[name] | {"data": frame} for name, frame in tables.items()}
    return be.HouseholdSchooling.for_simulation(**settings)


@cache
def _simulated(count):
    blank = dict(zip(["households", "children"], example_covariates(count).values(), strict=True))
    return example(blank).simulate(seed=1)


def tables(count=150):
    return {name: frame.copy() for name, frame in _simulated(count).items()}


def by_hand(rows, **settings):
    """One household for each row: wife, family, and optionally distance and outcomes."""
    years, children = [], []
    for n, row in enumerate(rows):
        own = {
            "wife_age": row["wife"],
            "husband_age": row["wife"] + 4,
            "distance": row.get("distance", 2.0),
        }
        own |= {name: row.get(name, np.nan) for name in ("income", "pregnant")}
        own |= {name: row[name] for name in ("poor", "treated") if name in row}
        years.append({"household": n, "year": 1, "marriage_age": row.get("married", 20)} | own)
        for k, (age, boy, grade) in enumerate(row["family"]):
            child = {
                "household": n,
                "year": 1,
                "child": f"{n}-{k}",
                "age": age,
                "boy": boy,
                "grade": grade,
            }
            seen = {
                name: row.get(name, [None] * 8)[k] for name in ("school", "work", "wage", "passed")
            }
            children.append(child | {name: np.nan if x is None else x for name, x in seen.items()})
    return _model(years, children, settings)


def lived(kinds, count, wives, seed, **settings):
    """Couples who marry at 20 and live by `reference`, each seen in two years from an age in `wives`.
    `kinds` are pairs of a household's columns and its exact solution. Returns the model, and each
    household's kind, wife's age and family in its last year."""
    rng, years, children, last = np.random.default_rng(seed), [], [], []
    for n in range(count):
        (columns, exact), first, family = kinds[n % len(kinds)], rng.choice(wives), ()
        for wife in range(20, first + 2):
            now, (own, young, family) = family, exact.live(wife, family, rng)
            if wife >= first:
                keys = {"household": n, "year": wife}
                ages = {"wife_age": wife, "husband_age": wife + 4, "marriage_age": 20}
                years.append(keys | ages | {"distance": exact.distance} | columns | own)
                children += [keys | {"child": k} | row for k, row in enumerate(young[::-1])]
        last.append((n % len(kinds), first + 1, now))
    return _model(years, children, settings), last


def held(values, free, kinds, **settings):
    """`free`, and every other parameter at its value, which is zero if none is given."""
    names = lived(kinds, 40, [35], 0, **settings)[0].parameter_names
    return settings | {"free": free, "parameters": dict.fromkeys(names, 0.0) | values}


def true_effect(last, without, under):
    shocks, teens = without[0].draw(2**11, 2), range(without[0].works_from, without[0].leaves)
    gains = {
        state: under[state[0]].attending(*state[1:], shocks)
        - without[state[0]].attending(*state[1:], shocks)
        for state in set(last)
    }
    return sum(map(gains.get, last)) / sum(
        age in teens for *_, family in last for age, *_ in family
    )


def _model(years, children, settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.ModelWarning)
        return be.HouseholdSchooling(
            households={"data": pd.DataFrame(years)} | OUTCOMES[0],
            children={"data": pd.DataFrame(children)} | OUTCOMES[1],
            **{"types": 1, "reference_income": 1} | settings,
        )


def random_values(model, seed, **changes):
    """A draw near the priors for shocks of the usual sizes, in which every term matters."""
    priors = {
        "shock_sd": {"distribution": "lognormal", "sd": 0.4},
        "consumption": {"distribution": "normal", "sd": {"default": 0.02, "teens_at_home": 0.1}},
    }
    p = ParameterVector(model.parts.parameters.blocks.values(), Spec.parse({"priors": priors}))
    return (
        p.named(p.vector(0.5 * np.random.default_rng(seed).standard_normal(len(p.free)))) | changes
    )

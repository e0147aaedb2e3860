"""Small declarations with every kind of option, and panels for them."""

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.modelling.telling import quietly

BETA = {"distribution": "beta", "alpha": 16, "beta": 4}
OPTIONS = {
    "shocks": ["logit", "normal"],
    "wages": [0, 1, 2],
    "utility": ["linear", "log"],
    "endless": [False, True],
    "events": [False, True],
    "types": [1, 2],
    "correlated": [False, True],
    "noise": [False, True],
    "bias": [None, "naive", "sophisticated"],
    "gaps": [False, True],
}


def allowed(c):
    return not (
        (not c["wages"] and (c["utility"] == "log" or c["noise"]))
        or (c["correlated"] and c["shocks"] == "logit" and c["wages"] < 2)
        or (c["bias"] == "sophisticated" and (c["endless"] or c["shocks"] == "normal"))
    )


def declared(
    shocks="logit",
    wages=0,
    utility="linear",
    endless=False,
    events=False,
    types=1,
    correlated=False,
    noise=False,
    bias=None,
    gaps=False,
):
    """School, work and home, where the last two may have wages."""
    passing, offer = (
        (" * (1 - failed)", " + (luck == 'good') - (luck == 'bad')") if events else ("", "")
    )
    keys = {
        "person": "id",
        "period": "age",
        "choice": "activity",
        "discount": 0.8,
        "shocks": shocks,
    }
    keys["states"] = {
        "grade": {"next": f"grade + (choice == 'school'){passing}"},
        "years": {"next": f"max(min(years + (choice == 'work'){offer}, 2), 0)"},
    }
    keys["choices"] = {
        "school": {"reward": "1 + rich + I(grade >= 1)", "available": "grade < 2"},
        "work": {"reward": "1" if wages else "1 + grade + years"},
        "home": {"reward": "0"},
    }
    for option, terms in [("work", "grade + years"), ("home", "rich")][:wages]:
        keys["choices"][option]["wage"] = f"log(pay) ~ {terms}"
    if events:
        keys["events"] = {
            "failed": {"formula": "1 + rich", "when": "choice == 'school'"},
            "luck": {"values": ["none", "good", "bad"], "when": "choice != 'school'"},
        }
    keys |= {} if endless else {"periods": [16, 20]}
    keys |= {"types": types, "shares": "1 + grade"} if types > 1 else {}
    keys |= {"present_bias": BETA, "discount": BETA} if bias else {}
    flags = {
        "correlated": correlated,
        "measurement_error": noise,
        "sophisticated": bias == "sophisticated",
    }
    return keys | flags | {"utility": utility}


def people(count, last=19):
    """Some start a year late. Only their first states are filled in."""
    rng = np.random.default_rng(1)
    first = {"rich": rng.integers(2, size=count), "grade": rng.integers(2, size=count), "years": 0}
    rows = pd.DataFrame(
        first | {"id": np.arange(count) + 1, "start": 16 + (np.arange(count) % 5 == 4)}
    )
    rows = rows.merge(pd.DataFrame({"age": range(16, last + 1)}), how="cross").query("age >= start")
    return rows.drop(columns="start").assign(failed=np.nan).reset_index(drop=True)


def values_for(model, seed=1):
    """At which every option is chosen now and then."""
    rng, p, found = np.random.default_rng(seed), model.parts.parameters, {}
    ranges = {"wage": (0.0, 0.3), "wage_sd": (0.3, 0.6), "measurement_sd": (0.2, 0.4)}
    ranges |= dict.fromkeys(["shock_sd", "shock_scale"], (0.6, 1.2))
    ranges |= dict.fromkeys(["discount", "present_bias"], (0.6, 0.85)) | {
        "shock_corr": (-0.3, 0.45)
    }
    for name in model.parameter_names:
        found[name] = rng.uniform(*ranges.get(name.partition("[")[0], (-0.6, 0.6)))
    return {name: x for name, x in found.items() if np.isnan(p.held[p.positions(name)[0]])}


def with_gaps(data, keys):
    """Without some rows, and with holes in others. First rows stay whole."""
    rng, data = np.random.default_rng(2), data.copy()
    later = data.duplicated("id")
    for column in data.columns.intersection(["activity", "pay", "failed", *keys["states"]]):
        data[column] = data[column].mask(later & (rng.random(len(data)) < 0.25))
    return data[~later | (rng.random(len(data)) > 0.15)].sample(frac=1, random_state=1)


def sample(count=12, more=None, **choice):
    """A model of a simulated panel, its keys, the panel and the true values."""
    keys = declared(**choice) | (more or {})
    blank = be.DynamicChoice.for_simulation(people(count), **keys)
    data = blank.simulate(values := values_for(blank), seed=1)
    data = with_gaps(data, keys) if choice.get("gaps") else data
    with quietly():
        return be.DynamicChoice(data, **keys), keys, data, values

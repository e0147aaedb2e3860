"""Johnson and Keane's economy from their tables, cells simulated from it, and their Tables 2 and 6."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import bayesedu as be
from bayesedu.data.files import read_toml
from bayesedu.families.fit import Fit
from bayesedu.families.recovery import recovery
from bayesedu.families.wage_equilibrium import elasticities, policy
from bayesedu.families.wage_equilibrium.spec import EquilibriumPolicy
from bayesedu.solvers import equilibrium
from custom_samplers.jit import Floats

HERE = Path(__file__).parent
SETTINGS = read_toml(HERE / "model.toml")
PRINTED = pd.read_csv(HERE / "estimates.csv", index_col="parameter")["printed"]
YEARS = np.arange(1968, 1997)
AGES, SEXES = ["25-34", "35-44", "45-54", "55-64"], ["female", "male"]
OCCUPATIONS = [
    name for nest in ("skilled", "services", "blue_collar") for name in SETTINGS["nests"][nest]
]
PARENTS = {
    "<HS": (0.36, 0.12),
    "HS": (0.37, 0.38),
    "SC": (0.12, 0.21),
    "COL": (0.15, 0.29),
}  # 1968, 1990
GRADUATES = {
    "male": [0.55, 0.38, 0.31, 0.24, 0.18],
    "female": [0.44, 0.29, 0.21, 0.18, 0.16],
}  # by age in 1968
CAPITAL_GROWTH = 0.0255
NOISE = {"noise_sd": [0.05, 0.06, 0.04, 0.015], "noise_floor": 0.015, "persistence": 0.4}
AS_PUBLISHED = {
    "degree": 2,
    "supply_response": 0,
    "pooled": {"age": {part: ["nest", "education", "sex"] for part in ("level", "trend")}},
    "capital": SETTINGS["capital"] | {"reference": 1},
}

ABOUT = """\
Johnson and Keane's PSID cells are not public. The comparison with their tables and text is computed
from their Tables 1 and 3 to 5. The fit is to cells simulated from that economy, with trends of their
degrees and noise of our choosing. Twelve of the 160 cells are closed, as in the paper. The two
elasticities at the top of the tree, and the persistence of errors in output, are held at the truth: left
free, they rest on their priors and the chains do not converge.

Readings. Each CES has the exponent of the elasticity that the text gives it. Alpha 2 is a cost, as the
prose says: it then gives their shares at home, and as a benefit it does not. Phi 4 and phi 6 are
swapped, since as printed 70% of men and 16% of women would attend college in 1990, against their 42%
and 45%. Time counts from 1968. Lagged shares are those of a worker's own group. The log odds of the
weights are quadratic through the three years of Table 3. Where women are closed out, men have the
weight one.

Calibrated inputs. Cohort sizes are smoothed from Census Bureau estimates, and mortality follows a
Gompertz curve. The shares of graduates by age in 1968 (men 55% to 18%, women 44% to 16%) and of parents
by education (college from 15% to 29% by 1990) are our guesses. Tuition follows the NCES series. Capital
grows 2.55% a year, like the BEA's nonresidential stock deflated by the CPI, and its level is set so
that young male graduates earn $44,000 in 1980.

Two of Table 2's three ranges are matched within 0.05. That between women and men is not: ours is over 3,
and theirs about 2. Ours comes near theirs if nobody may change occupation or start work, so they may have
measured it that way. The wage of 1980 is the calibration's target, and the men's shares at home are their
data's. In Table 6 every effect on the premium in 1996 has their sign. So has every effect in
1985, except the two small ones of tastes for college. Three points cannot trace their quartic trends,
and the baseline premia miss theirs by up to 0.15.
"""


def _every(**levels: Any) -> pd.DataFrame:
    return pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(
        index=False
    )


def _given(capital: float) -> dict[str, pd.DataFrame]:
    """What the paper takes as given and does not print. People are in millions."""
    people = _every(year=YEARS, sex=SEXES, age=np.arange(19, 65)).query("year == 1968 or age == 19")
    male, first = people["sex"] == "male", people["year"] == 1968
    entrants = np.interp(
        people["year"], YEARS[::4], [1.78, 1.97, 2.20, 2.24, 2.08, 1.95, 1.80, 1.88]
    )
    elders = np.interp(
        people["age"], [19, 22, 30, 40, 50, 60, 64], [1.78, 1.61, 1.17, 1.19, 1.14, 0.90, 0.78]
    )
    shares = [
        np.interp(people["age"], [22, 30, 40, 50, 60], GRADUATES[sex]) for sex in ("male", "female")
    ]
    people = people.assign(
        people=np.where(first, elders, entrants),
        college=np.where(first, np.where(male, *shares), np.nan),
        mortality=np.where(male, 1.3, 0.7) * (0.001 + 0.016 * np.exp(0.09 * (people["age"] - 64))),
    )
    college = _every(year=YEARS, sex=SEXES, parents=list(PARENTS))
    ends = np.array([PARENTS[name] for name in college["parents"]]).T
    college["share"] = ends[0] + (ends[1] - ends[0]) * (college["year"] - 1968) / 22
    college["tuition"] = np.interp(
        college["year"], [1968, 1973, 1980, 1996], [2800, 2900, 2500, 4800]
    )
    cells = _every(
        year=YEARS, occupation=OCCUPATIONS, education=["college", "school"], sex=SEXES, age=AGES
    )
    for rule in SETTINGS["closed"]:
        cells = cells[(cells[list(rule)] != pd.Series(rule)).any(axis=1)]
    stock = pd.DataFrame(
        {"year": YEARS, "capital": capital * np.exp(CAPITAL_GROWTH * (YEARS - 1968))}
    )
    return {
        "cells": cells.assign(typical=1.0),
        "population": people.reset_index(drop=True),
        "college": college,
        "capital": stock,
    }


def model(frames: dict[str, pd.DataFrame], **changes: Any) -> be.WageEquilibrium:
    absent = {"family", "population", "college"} - frames.keys()
    settings = {key: value for key, value in SETTINGS.items() if key not in absent} | changes
    settings |= {name: settings[name] | {"data": frame} for name, frame in frames.items()}
    return be.WageEquilibrium._quietly_for_simulation(settings, lambda frame: frame)


def _primitives(inputs: Any) -> Floats:
    """Tables 1 and 3 to 5, year by year. Log odds of the weights are quadratic through Table 3."""
    flat, t = np.zeros(equilibrium.primitives_size(inputs.economy)), (YEARS - 1968)[:, None]
    p, weights = (
        equilibrium.primitives(flat, inputs.economy),
        pd.read_csv(HERE / "table_3.csv", index_col=0),
    )
    for n, node in enumerate(inputs.tree.nodes):
        p.elasticity[n] = 1 / (1 - PRINTED[f"rho {node.split}"]) if len(node.children) > 1 else 1
        if len(node.children) > 1:
            above = [
                x
                for column, x in node.place.items()
                if column != ("occupation" if node.split == "age" else "nest")
            ]
            own = weights.reindex(["/".join([*above, child.name]) for child in node.children])
            logs = np.log(own.fillna(1 - own.sum()).to_numpy())
            p.logits[:, slice(*inputs.tree.spans[n])] = np.vander(t[:, 0], 3) @ np.polyfit(
                [0, 14, 28], (logs - logs[-1]).T, 2
            )
    p.productivity[:], p.supply[:] = (
        PRINTED["b0"] + PRINTED["b1"] * t[:, 0],
        PRINTED[["alpha 1", "alpha 2", "alpha 3"]],
    )

    def looked_up(frame: pd.DataFrame, pattern: str) -> Floats:
        return PRINTED[[pattern.format(**row) for row in frame.to_dict("records")]].to_numpy()

    cells, youths = inputs.tree.cells, inputs.cohorts.backgrounds
    home = PRINTED["home"] + PRINTED["home trend"] * t + looked_up(cells, "home {sex}/{age}")
    home += (cells["sex"] == "female").to_numpy() * (
        PRINTED["home female"] + PRINTED["home female trend"] * t
    )
    p.taste[:, :-1] = looked_up(cells, "taste {occupation}/{education}/{sex}") - home
    phi = {k: PRINTED[f"phi {k}"] for k in range(3, 9)}
    tastes = np.where(
        youths["sex"] == "female", phi[3] + phi[6] * t + phi[5] * t**2, phi[4] * t + phi[7] * t**2
    )
    p.college[:] = tastes - looked_up(youths, "phi 2 {parents}") + phi[8] * inputs.cohorts.tuition
    p.college_money[:] = looked_up(youths, "phi 1 {sex}")
    return flat


def _mean_wage(economy: be.WageEquilibrium, path: equilibrium.Path, group: str, year: int) -> float:
    own = (
        (economy._inputs.tree.cells[["education", "sex", "age"]].agg("/".join, axis=1) == group)
        .to_numpy()
        .nonzero()[0]
    )
    return float(
        np.average(
            np.exp(path.log_wage[year - 1968, own]), weights=np.exp(path.x[year - 1968, own])
        )
    )


@cache
def published() -> tuple[be.WageEquilibrium, Floats, float]:
    """The paper's own technology, its parameters, and the capital stock of 1968. That stock gives
    young male graduates their mean wage of $44,000 in 1980."""
    economy = model(_given(1.0), **AS_PUBLISHED)
    program, flat = economy._program, _primitives(economy._inputs)

    def gap(log_capital: float) -> float:
        given = program.economy.given.copy()
        given[:, -1] += log_capital
        return (
            _mean_wage(
                economy,
                program.path(flat, program.economy._replace(given=given)),
                "college/male/25-34",
                1980,
            )
            - 44_000
        )

    capital = float(np.exp(brentq(gap, -2, 3)))
    economy = model(_given(capital), **AS_PUBLISHED)
    ledger = economy._ledger
    return (
        economy,
        economy._program.fitted_to(ledger.vector(np.zeros(len(ledger.free))), flat),
        capital,
    )


@cache
def truth() -> tuple[be.WageEquilibrium, dict[str, float]]:
    """The model of model.toml, and the values at which it is nearest to the paper's equilibrium."""
    paper, values, capital = published()
    path, frames = paper._program.path(paper._program.parameters.flat(values)), _given(capital)
    quantity = np.exp(path.x[:, : path.log_wage.shape[1]])
    frames["cells"]["typical"] = paper._inputs.panel.rows(
        np.broadcast_to(quantity.mean(axis=0), quantity.shape)
    )
    economy = model(frames)
    ledger, known = economy._ledger, dict(zip(paper._ledger.names, values, strict=True))
    centre = ledger.vector(np.zeros(len(ledger.free)))
    kept = {
        name: x if name.startswith("share") else known.get(name, x)
        for name, x in zip(ledger.names, centre, strict=True)
    }
    vector = economy._program.matching(
        ledger.from_values(kept | NOISE), quantity, np.exp(path.log_wage), np.sin(path.angle) ** 2
    )
    return economy, dict(zip(ledger.names.tolist(), vector.tolist(), strict=True))


@cache
def tables() -> dict[str, pd.DataFrame]:
    economy, values = truth()
    frames = economy.simulate(values, seed=1)
    frames["college"]["attend"] = frames["college"]["attend"].where(
        frames["college"]["year"] <= 1990
    )
    return frames


def _frozen() -> dict[str, Floats]:
    """Elasticities of substitution if nobody changes occupation, or starts or stops work."""
    paper, vector, capital = published()
    frames, path = _given(capital), paper._program.path(paper._program.parameters.flat(vector))
    cells = frames["cells"].assign(employment=paper._inputs.panel.rows(np.exp(path.x)))
    demand = model({"cells": cells, "capital": frames["capital"]}, **AS_PUBLISHED, policy=[])
    values = pd.Series(vector, paper._ledger.names).reindex(demand._ledger.names, fill_value=0.1)
    return elasticities.substitution(demand._program, values.to_numpy())


def compare(fit: Fit | None = None) -> pd.DataFrame:
    """From the published estimates, not from the fit."""
    economy, vector, _ = published()
    program, inputs = economy._program, economy._inputs
    found: dict[str, float] = {}
    for case, ranges in {
        "": elasticities.substitution(program, vector),
        "choices frozen, ": _frozen(),
    }.items():
        for name, yearly in ranges.items():
            pair = name.removeprefix("substitution of ")
            found |= {f"{pair}, {case}least": yearly.min(), f"{pair}, {case}greatest": yearly.max()}
    found |= {name: yearly.mean() for name, yearly in elasticities.supply(program, vector).items()}

    groups = policy.groups_by(inputs, "sex")
    changes = [
        EquilibriumPolicy.parse(entry) for entry in [{"name": "Baseline"}, *SETTINGS["policy"]]
    ]
    series = {
        change.name: policy.Scenario(program, change).series(vector, groups) for change in changes
    }
    path = program.path(program.parameters.flat(vector))
    for (row, sex), (t, year) in (
        (a, b) for a in enumerate(SEXES, 1) for b in enumerate(YEARS.tolist())
    ):
        premium = found[f"Baseline: premium, {sex}, {year}"] = series["Baseline"][policy.PREMIUM][
            row, t
        ]
        found |= {
            f"{name}: effect, {sex}, {year}": own[policy.PREMIUM][row, t] - premium
            for name, own in series.items()
        }
        found[f"attendance, {sex}, {year}"] = series["Baseline"][policy.ATTENDS][row, t]
        found[f"gain from college, {sex}, {year}"] = path.gain[
            t, (inputs.cohorts.backgrounds["sex"] == sex).argmax()
        ]
        for education in ("college", "school"):
            own = np.flatnonzero(
                (inputs.cohorts.groups[["education", "sex"]] == [education, sex]).all(axis=1)
            )
            at_home = (
                np.exp(path.x[t, path.log_wage.shape[1] + own]).sum() / path.people[t, own].sum()
            )
            found[f"at home, {education}/{sex}, {year}"] = at_home
            if year in (1980, 1996):
                found[f"wage, {education}/{sex}/25-34, {year}"] = _mean_wage(
                    economy, path, f"{education}/{sex}/25-34", year
                )
    table = pd.read_csv(HERE / "published.csv")
    return table.assign(ours=table["quantity"].map(found).astype(float))


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    summary, values = fit.summary(), truth()[1]
    main = summary.filter(regex="^elasticity|money|mismatch|habit", axis=0)[
        ["mean", "lower", "upper"]
    ]
    main.insert(0, "true", main.index.map(values))
    return {
        "Recovery of the main parameters": main.reset_index(),
        "Recovery": recovery(summary, values),
    }

"""Gayle (2006): men who follow his estimates, the levels that he did not print, and Tables 12 to 16."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import bayesedu as be
from bayesedu.extending import Fit, recovery

HERE = Path(__file__).parent
SETTINGS = {
    key: value
    for key, value in tomllib.loads((HERE / "model.toml").read_text("utf-8")).items()
    if key != "family"
}
MEN, YEARS = 3900, 16
# Table 2's shares, and the mean and s.d. of AFQT among the NLSY79's men.
RACES = {"white": (0.573, 51, 30), "black": (0.263, 22, 18), "hispanic": (0.164, 31, 25)}
GRADUATES = 0.26  # of the same men in 1990. Table 2 says nothing else about the skilled price.
OPTIONS = ("home", "work", "school", "both")
QUANTITIES = (
    "E[grades at {}]",
    "E[years of experience at {}]",
    "E[a worker's hours at {}]",
    "E[a worker's hourly wage at {}]",
)
INTERCEPTS = [
    f"{name}[Intercept]"
    for name in ("wage", "wage_skilled", "study", "promotion", "promotion_working")
]

ABOUT = """\
Gayle's sample is not public in the form that he used. The comparison with his Tables 12 to 16 is computed
from his Tables 4 to 7 and 9 to 11. The fit is to 3,900 men simulated from those for 16 years, with the
first stage held at the truth, and shows how well the preferences are recovered.

He printed no level of a price or of a person effect. So there are no person effects here, and seven levels
are calibrated to his Table 2 and to the share of graduates; they are listed at the end. They replace the
constants of Tables 6 and 7, but for the gap between the two of Table 7. Table 6's terms in birthplace, family
size, rural residence and unemployment are dropped. We assume a discount factor of 0.95, at most 2,500 hours,
eight grades at 15, one tuition for all colleges, a subsidy of $1,000 in the middle year, that terms and
prices level off at 35, and that his grades 11 and 12 are those being attended. Table 3 then matters only
through Table 5's trend.

The match is partial. At 35, baseline education is within 0.4 years of his for white and Hispanic men, and 1.1
years above his for black men. At 20 it is about 1.5 years above his, and near that of his data. As in his
tables, more study time does much more than the subsidy, and equal promotion odds give black men a year. But
our subsidy adds half a year to a year, where his adds almost nothing, and equal odds do nothing for Hispanic
men. Hardly anyone stays at home, and hours sit near their limit. Our wages grow more slowly than his, which
look nominal.

Three causes stand out. His tastes come from a formula that stops after two years, so they absorb returns
that a full solution counts again; to offset them, money must matter two or three times as much as his
condition for hours implies. His skilled price grows 18.5% a year, so the share of graduates is matched only
if their wages start far below others'. And his Tables 2 and 12 disagree: most of his data's men work each
year, while his simulated men gain under half a year of experience a year. The calibration has several local
optima, which move these results by up to a year, so they show what his tables leave open and not what his
program did.
"""


@cache
def _blank() -> be.TimeAllocation:
    """Men born from 1960 to 1964, with three levels of AFQT in each race. Each starts at 15,
    with eight grades."""
    rng = np.random.default_rng(1)
    shares, means, sds = np.array(list(RACES.values())).T
    race = rng.choice(len(RACES), MEN, p=shares)
    columns = {"person": np.arange(MEN) + 1, "race": np.array(list(RACES))[race], "grade": 8}
    columns |= {"black": 1 * (race == 1), "hispanic": 1 * (race == 2)}
    columns["afqt"] = np.round(means[race] + 1.2 * sds[race] * rng.integers(-1, 2, MEN))
    born = rng.choice(np.arange(1960, 1965), MEN, p=[0.14, 0.18, 0.21, 0.23, 0.24])
    years = [
        pd.DataFrame(columns | {"year": born + age, "age": age}) for age in range(15, 15 + YEARS)
    ]
    frame = pd.concat(years).sort_values(["person", "year"], ignore_index=True)
    return be.TimeAllocation.for_simulation(**SETTINGS | {"data": frame})


@cache
def tables() -> dict[str, pd.DataFrame]:
    return {"data": _blank().simulate(seed=1)}


def _printed() -> dict[str, float]:
    """The model file's values, each under its whole name."""
    found: dict[str, float] = {}
    for block, own in SETTINGS["parameters"].items():
        terms = dict(enumerate(own, 1)) if isinstance(own, list) else own
        found |= (
            {f"{block}[{k}]": x for k, x in terms.items()}
            if isinstance(terms, dict)
            else {block: own}
        )
    return found


def _table_2(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """His and ours, in the years in which all five cohorts are seen."""
    option, hours = (frame["hours"] > 0) + 2 * frame["enrolled"], frame["hours"].replace(0, np.nan)
    shares = {name: option == k for k, name in enumerate(OPTIONS)}
    his = pd.read_csv(HERE / "table_2.csv", index_col="year").loc[:1990]
    return his, frame.assign(**shares, hours=hours).groupby("year")[list(his)].mean().loc[his.index]


def calibrate() -> dict[str, float]:
    """The levels that bring simulated men nearest to Table 2, by least squares from those in the model
    file. A tenth of a share, half a grade, and a fifth of hours, study time or wages count alike,
    and so do 2.5 points in the share of graduates."""
    model, discount, endowment = _blank(), SETTINGS.get("discount", 0.95), SETTINGS["endowment"]
    now = _printed()
    habits = sum((1 + discount**lag) * now[f"habit[{lag}]"] for lag in (1, 2))

    def levels(x: np.ndarray) -> dict[str, float]:
        """The two promotion equations move together. More time acts as a higher taste for leisure."""
        found = {
            name: now[name] + step
            for name, step in zip(INTERCEPTS, x[[0, 1, 2, 3, 3]], strict=True)
        }
        found |= {
            name: now[name] * np.exp(step)
            for name, step in zip(("money", "hours_scale"), x[4:6], strict=True)
        }
        return found | {
            "leisure[Intercept]": now["leisure[Intercept]"]
            + 1000 * x[6] * (2 * now["leisure_squared"] + habits)
        }

    def gaps(x: np.ndarray) -> np.ndarray:
        his, ours = _table_2(men := model.simulate(now | levels(x), seed=1))
        graduates = (men.loc[men["year"] == 1990, "grade"] >= 16).mean() - GRADUATES
        ratios = np.log(ours / his)[["study", "hours", "wage"]]
        scaled = [(ours - his)[list(OPTIONS)] / 0.1, (ours - his)[["grade"]] / 0.5, ratios / 0.2]
        return np.append(np.nan_to_num(np.hstack(scaled), nan=2), graduates / 0.025)

    def slopes(x: np.ndarray) -> np.ndarray:
        return (np.array([gaps(x + step) for step in 0.05 * np.eye(7)]) - gaps(x)).T / 0.05

    most = [
        *[5] * 5,
        np.log(3 / now["hours_scale"]) + 1e-6,
        (8760 - endowment) / 1000 + 1e-6,
    ]
    found = least_squares(gaps, np.zeros(7), slopes, (-5, most), max_nfev=14).x
    return levels(found * [1, 1, 1, 1, 1, 1, 0]) | {"endowment": endowment + 1000 * found[6]}


def compare(fit: Fit | None = None) -> pd.DataFrame:
    """Tables 12 to 16 from his estimates, whatever the fit."""
    results, published, rows = _blank().at(), pd.read_csv(HERE / "published.csv"), []
    for table, policy in enumerate([be.Policy("As it is", by="race"), *_blank().spec.policy], 12):
        ours = results.policy_draws(policy)["counterfactual"][0].to_pandas()
        for row in published[published["table"] == table].to_dict("records"):
            race, age = row["race"], row["age"]
            rows += [
                (
                    str(table),
                    f"{name}, {race}, age {age}",
                    row[name],
                    ours.at[f"race = {race}", quantity.format(age)],
                )
                for name, quantity in zip(published.columns[3:], QUANTITIES, strict=False)
            ]
    return pd.DataFrame(rows, columns=["table", "quantity", "published", "ours"])


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    his, ours = _table_2(tables()["data"])
    beside = (
        pd.concat({"his": his, "ours": ours}).swaplevel().sort_index().loc[[1979, 1982, 1985, 1989]]
    )
    truth = _printed()
    levels = {name: truth[name] for name in [*INTERCEPTS, "money", "hours_scale"]} | {
        "endowment": SETTINGS["endowment"]
    }
    return {
        "Table 2, and the simulated men": beside.rename_axis(["year", "sample"])
        .reset_index()
        .astype({"year": str}),
        "The calibrated levels": pd.Series(levels).rename_axis("input").reset_index(name="value"),
        "Recovery": recovery(fit.summary(), truth),
    }

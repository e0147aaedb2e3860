"""Gayle (2006): men who follow his estimates, the levels that he did not print, and Tables 12 to 16."""

import tomllib
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import bayesedu as be
from bayesedu.extending import Exhibit, Fit, Panel, Series, recovery, scorecard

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
LEVELS = [*INTERCEPTS, "money", "hours_scale"]
MONEY = (0.0003, 0.001, 0.003)  # at which the other levels are fitted to Table 12

ABOUT = """\
Gayle's sample is not public in the form that he used. The comparison with his Tables 12 to 16 is computed
from his Tables 4 to 7 and 9 to 11. The fit is to 3,900 men simulated from those for 16 years, with the
first stage held at the truth, and shows how well the preferences are recovered.

The fit recovers 18 of the 23, which is too few. Three of the misses are in the taste for school: its
constant and its two terms in grade are about 3 posterior s.d. off. His linear term lies 4.4 s.d. out in our
default prior, whose pull accounts for about 2 of those 3. We know no cause for the other two misses, of 2.3
and 2.4 s.d.

The solver is coarse at his values, and the cause is its polynomial. A richer one raises the baseline at 35
by up to 0.4 grades, lowers experience by up to a year, and moves the policies' gains by up to 0.2 grades.
That is too little to explain the gaps from his tables, which are otherwise computed with the default
solver. The men were simulated with the solver that fits them, so the recovery does not suffer. The fit
cannot know that: it warns of the solver, and widens the intervals of its effects.

He printed no level of a price or of a person effect. So there are no person effects here, and seven levels
are calibrated to his Table 2 and to the share of graduates; they are listed at the end. They replace the
constants of Tables 6 and 7, but for the gap between the two of Table 7. Table 6's terms in birthplace, family
size, rural residence and unemployment are dropped. We assume a discount factor of 0.95, at most 2,500 hours,
eight grades at 15, one tuition for all colleges, a subsidy of $1,000 in the middle year, that terms and
prices level off at 35, and that his grades 11 and 12 are those being attended. Table 3 then matters only
through Table 5's trend.

The match is poor in levels. At 35, baseline education is within 0.3 years of his for white and Hispanic men,
and a year above his for black men. At 20 it is 1.2 to 1.8 years above his. That gap comes mostly from our
target and not from `money`: we calibrate to his data, and his own simulation lies as far below them, at 10.37
grades for white men of 20 who have 11.96. Hardly anyone stays at home, and hours sit near their limit. Our
wages grow more slowly than his, which look nominal. Calibrated to Table 12 itself, none of the three values
of `money` gives both his baseline and his subsidy: the lowest comes near the subsidy, and the highest halves
the gap in the baseline.

As in his tables, more study time does much more than the subsidy, and equal promotion odds give black men
about a year. But our subsidy adds 0.3 to 0.7 years for his 0.07. More study time gives Hispanic men 2.2 years
for his 0.10, and black men nearly twice what he finds. Equal odds give Hispanic men 0.2 years for his 0.8.

Three causes stand out. His tastes come from a formula that stops after two years, so they absorb returns
that a full solution counts again; to offset them, money must matter two or three times as much as his
condition for hours implies. His skilled price grows 18.5% a year, so the share of graduates is matched only
if their wages start far below others'. And his Tables 2 and 12 disagree: most of his data's men work each
year, while his simulated men gain under half a year of experience a year. The calibration has several local
optima, which move these results by up to a year, so they show what his tables leave open and not what his
program did.
"""


@cache
def _blank(basis: str = "by_grade") -> be.TimeAllocation:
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
    solver = SETTINGS["solver"] | {"basis": basis}
    return be.TimeAllocation.for_simulation(**SETTINGS | {"data": frame, "solver": solver})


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


def _levels(x: np.ndarray) -> dict[str, float]:
    """The model file's values after seven steps. The two promotion equations move together, and the last
    step adds thousands of hours to the endowment, which acts as a higher taste for leisure."""
    now, discount = _printed(), SETTINGS.get("discount", 0.95)
    habits = sum((1 + discount**lag) * now[f"habit[{lag}]"] for lag in (1, 2))
    for name, step in zip(INTERCEPTS, x[[0, 1, 2, 3, 3]], strict=True):
        now[name] += step
    for name, step in zip(("hours_scale", "money"), x[[4, 5]], strict=True):
        now[name] *= np.exp(step)
    now["leisure[Intercept]"] += 1000 * x[6] * (2 * now["leisure_squared"] + habits)
    return now


def _least_squares(
    gaps: Callable[[np.ndarray], np.ndarray], start: np.ndarray, free: list[int]
) -> np.ndarray:
    most = np.array(
        [
            5,
            5,
            5,
            5,
            np.log(3 / _printed()["hours_scale"]),
            5,
            (8760 - SETTINGS["endowment"]) / 1000,
        ]
    )
    moves = np.eye(len(start))[free]

    def of(steps: np.ndarray) -> np.ndarray:
        return gaps(start + steps @ moves)

    def slopes(steps: np.ndarray) -> np.ndarray:
        return (np.array([of(steps + h) for h in 0.05 * np.eye(len(free))]) - of(steps)).T / 0.05

    bounds = (-7 - start)[free], (most + 1e-6 - start)[free]
    return start + least_squares(of, np.zeros(len(free)), slopes, bounds, max_nfev=14).x @ moves


def calibrate() -> dict[str, float]:
    """The levels that bring simulated men nearest to Table 2, by least squares from those in the model
    file. A tenth of a share, half a grade, and a fifth of hours, study time or wages count alike,
    and so do 2.5 points in the share of graduates."""

    def gaps(x: np.ndarray) -> np.ndarray:
        his, ours = _table_2(men := _blank().simulate(_levels(x), seed=1))
        graduates = (men.loc[men["year"] == 1990, "grade"] >= 16).mean() - GRADUATES
        ratios = np.log((ours / his)[["study", "hours", "wage"]])
        scaled = [(ours - his)[list(OPTIONS)] / 0.1, (ours - his)[["grade"]] / 0.5, ratios / 0.2]
        return np.append(np.nan_to_num(np.hstack(scaled), nan=2), graduates / 0.025)

    found = _least_squares(gaps, np.zeros(7), list(range(7)))
    levels = {name: _levels(found)[name] for name in LEVELS}
    return levels | {"endowment": SETTINGS["endowment"] + 1000 * found[6]}


def _his(table: int) -> pd.DataFrame:
    return pd.read_csv(HERE / "published.csv", index_col=["table", "race", "age"]).loc[table]


def _ours(table: int, values: dict[str, float] | None = None, finer: bool = False) -> pd.DataFrame:
    """One of Tables 12 to 16, at the model file's values or at these."""
    policy, his = [be.Policy("As it is", by="race"), *_blank().spec.policy][table - 12], _his(table)
    model = _blank("rich") if finer else _blank()
    with warnings.catch_warnings():  # Far from the calibration, nobody may work.
        warnings.simplefilter("ignore", be.ModelWarning)
        found = model.at(values).policy_draws(policy)["counterfactual"][0].to_pandas()
    rows = [
        [found.at[f"race = {race}", q.format(age)] for q in QUANTITIES] for race, age in his.index
    ]
    return pd.DataFrame(rows, his.index, his.columns)


def compare(fit: Fit | None = None) -> pd.DataFrame:
    """Tables 12 to 16 from his estimates, whatever the fit."""
    rows = [
        (str(table), f"{name}, {race}, age {age}", _his(table).at[(race, age), name], ours)
        for table in range(12, 17)
        for (race, age, name), ours in _ours(table).stack().items()
    ]
    return pd.DataFrame(rows, columns=["table", "quantity", "published", "ours"])


def judged() -> pd.DataFrame:
    table = compare()
    name = table["quantity"].str.partition(",")[0]
    allowed = (0.1 * table["published"]).mask(name.isin(["education", "experience"]), 0.5)
    matched = (table["ours"] - table["published"]).abs() <= allowed
    return table.assign(topic=name.str.capitalize(), matched=matched)


def _gains(table: int, source: Callable[[int], pd.DataFrame]) -> pd.Series:
    """In grades at 35, by race."""
    return (source(table) - source(12))["education"].xs(35, level="age").dropna()


def _by_money() -> Exhibit:
    """With the other levels fitted to Table 12. Half a grade, a year of experience, and a fifth of
    hours or wages count alike."""

    def gaps(x: np.ndarray) -> np.ndarray:
        ours, his = _ours(12, _levels(x)).to_numpy(), _his(12).to_numpy()
        with np.errstate(divide="ignore"):
            both = np.hstack([(ours - his)[:, :2] / [0.5, 1], np.log(ours / his)[:, 2:] / 0.2])
        return np.nan_to_num(both, nan=5, neginf=-5).ravel()

    def row(values: dict[str, float]) -> dict[str, float]:
        gains = _gains(13, partial(_ours, values=values)).add_prefix("subsidy, ")
        off = (_ours(12, values) - _his(12)).abs().max()
        return {
            "money": values["money"],
            "grades off": off["education"],
            "experience off": off["experience"],
            **gains,
        }

    rows = [{"levels": "fitted to Table 2", **row(_printed())}]
    for step in np.log(np.array(MONEY) / _printed()["money"]):
        starts = [np.array([-0.3, 0, 0, 0, 0, step, hours]) for hours in np.arange(-6, 0.1, 0.5)]
        found = _least_squares(
            gaps, min(starts, key=lambda x: (gaps(x) ** 2).sum()), [0, 1, 2, 3, 4, 6]
        )
        rows.append({"levels": "fitted to Table 12", **row(_levels(found))})
    rows.append({"levels": "Gayle's", **_gains(13, _his).add_prefix("subsidy, ")})
    money = _printed()["money"] * 2 ** np.linspace(-1.5, 2, 15)
    held = pd.DataFrame([row(_printed() | {"money": x}) for x in money])
    series = [Series(money, held[f"subsidy, {race}"], label=race) for race in RACES]
    text = (
        "He does not print money, the utility of a dollar. The figure shows the subsidy's effect on grades "
        "at 35 as money alone changes. In the table, the other levels are fitted again to his baseline, "
        'Table 12, at each value. "Off" is the largest gap from that table, in years.'
    )
    panel = Panel("The subsidy, with the other levels held", series, "money", "grades gained by 35")
    return Exhibit(
        "policies",
        "by_money",
        "The subsidy and the value of money",
        text,
        pd.DataFrame(rows),
        [panel],
    )


def _grades_at_35() -> Exhibit:
    finer = partial(_ours, finer=True)
    sources = {"Gayle": cache(_his), "ours": cache(_ours), "finer solver": cache(finer)}
    rows = {"Baseline": {k: x(12)["education"].xs(35, level="age") for k, x in sources.items()}}
    for table, policy in enumerate(_blank().spec.policy, 13):
        rows[policy.name] = {name: _gains(table, source) for name, source in sources.items()}
    found = pd.concat({name: pd.DataFrame(row) for name, row in rows.items()}, names=["policy"])
    text = (
        "The baseline is Table 12, and each policy's gain on it is from Tables 13 to 16. "
        'The finer solver has basis = "rich", at the same parameters.'
    )
    return Exhibit("policies", "", "Grades at 35", text, found.reset_index())


def opening(fit: Fit) -> list[Exhibit]:
    text = (
        "Ours come from his estimates. A match is within half a year, or a tenth of hours or wages."
    )
    figures = judged()
    figures["quantity"] = "Table " + figures["table"].astype(str) + ": " + figures["quantity"]
    return [scorecard(fit, figures, text), _grades_at_35(), _by_money()]


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    his, ours = _table_2(tables()["data"])
    beside = (
        pd.concat({"his": his, "ours": ours}).swaplevel().sort_index().loc[[1979, 1982, 1985, 1989]]
    )
    truth = _printed()
    levels = {name: truth[name] for name in LEVELS} | {"endowment": SETTINGS["endowment"]}
    return {
        "Table 2, and the simulated men": beside.rename_axis(["year", "sample"])
        .reset_index()
        .astype({"year": str}),
        "The calibrated levels": pd.Series(levels).rename_axis("input").reset_index(name="value"),
        "Recovery": recovery(fit.summary(), truth),
    }


def reservations(_: object) -> list[str]:
    return ["the levels that the author does not print are calibrated to his tables"]

"""Rust's (1987) buses of group 4, as one history for each engine."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import softmax

import bayesedu as be
from bayesedu.extending import Exhibit, Fit, Panel, Series, survey_file

WHERE = "It is built from Rust's files in the zurcher-data project: see docs/dynamic-choice.md."
COSTS = {"RC": "reward[replace, Intercept]", "theta11": "reward[keep, I(mileage / 1000)]"}
QUANTITIES = [*COSTS, "p0", "p1", "log likelihood"]
TABLE_IX = {  # by discount factor
    0.9999: [10.0750, 2.2930, 0.3919, 0.5953, -3304.155],
    0.0: [7.6358, 71.5133, 0.3919, 0.5953, -3306.028],
}
STANDARD_ERRORS = [1.582, 0.639]

ABOUT = """\
Each month Harold Zurcher, of the Madison Metropolitan Bus Company, kept or replaced the engines of 37
buses (Rust, 1987). The readings are Rust's, as kept by OpenSourceEconomics. There is no last period,
and mileage rises at random. His RC and theta11 are costs, and so are our two rewards with their signs
changed. The priors are flat.

We follow his counting in two ways. A bus's first month has no choice. And in the month after a
replacement he counts one more bin than the new engine shows, which no transition of his model can
give. So each engine is its own history here, and its last month has his count. Counting from the
mileage alone gives slightly different estimates.

Table IX is compared with the posterior's mode, which is the maximum of the likelihood. We had it as
other packages quote it, and not from the article. With 33 replacements the posterior is skewed, so
its means lie above the mode. His standard errors are from the outer product of scores.

The predictive checks show a limit of the model. It takes the monthly mileage to have one distribution
throughout, but these buses ran almost twice as far a month in the first third of the sample as in the
last. So their engines were replaced sooner than it predicts from the start.
"""


def tables() -> dict[str, pd.DataFrame]:
    rows = pd.read_csv(survey_file("rust-bus/group4.csv", WHERE))
    by_bus = rows.groupby("bus")
    number = by_bus["replace"].cumsum() - rows["replace"] + 1
    columns = {
        "engine": rows["bus"].astype(str) + "-" + number.astype(str),
        "month": rows["month"],
        "mileage": rows["state"],
        "replace": rows["replace"].where(rows["month"] > 0),
        "driven": by_bus["increment"].shift(-1),
    }
    return {"data": pd.DataFrame(columns)}


def mode(discount: float) -> list[float]:
    """The `QUANTITIES`."""
    keys = tomllib.loads(Path(__file__).with_name("model.toml").read_text("utf-8"))
    keys |= {"family": None, "discount": discount}
    model = be.DynamicChoice(**keys | tables())
    own, p = model.parts.likelihood, model.parts.likelihood.parameters
    [near] = own.search(seed=1)

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        height, slope = own.staged.density(near.point + near.root @ step)
        return -height, -slope @ near.root

    found = minimize(loss, 0 * near.point, jac=True, options={"gtol": 1e-6})
    values = p.named(vector := p.vector(near.point + near.root @ found.x))
    chances = softmax([0, *p.of(vector, "event")])[:2]
    return [*(-values[x] for x in COSTS.values()), *chances, model.log_likelihood(values).sum()]


def compare(_: object = None) -> pd.DataFrame:
    rows = [
        ("IX", f"{name}, discount {discount:g}", published, ours)
        for discount, figures in TABLE_IX.items()
        for name, published, ours in zip(QUANTITIES, figures, mode(discount), strict=True)
    ]
    return pd.DataFrame(rows, columns=["table", "quantity", "published", "ours"])


def opening(fit: Fit) -> list[Exhibit]:
    own = fit.summary().loc[list(COSTS.values())]
    table = pd.DataFrame({"cost": list(COSTS), "published": TABLE_IX[0.9999][:2]}).assign(
        **{"his s.e.": STANDARD_ERRORS, "our mode": mode(0.9999)[:2], "mean": -own["mean"].array},
        **{"sd": own["sd"].array, "lower": -own["upper"].array, "upper": -own["lower"].array},
    )
    chances = fit.choice_probabilities().xs("replace", level="replace")  # type: ignore[attr-defined]
    curve = Series.of_rows(5 * chances.index, chances)
    panel = Panel(
        "The monthly chance of a new engine", [curve], "thousands of miles", "probability"
    )
    text = "His estimates, our mode, and the posterior."
    return [Exhibit("estimates", "replacement", "The costs", text, table, [panel])]

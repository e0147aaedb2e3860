"""The paper's equations, written out again and given to SciPy's root finder."""

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit

CELLS = [
    (o, e, a)
    for o in ("office", "manual")
    for e in ("college", "school")
    for a in ("25-44", "45-64")
]
CELLS.remove(("manual", "college", "45-64"))
STRONG = {
    "mismatch": 0.8,
    "habit": 1.0,
    "elasticity[equipped]": 0.5,
    "elasticity[education]": 1.5,
    "college_tuition": -1e-4,
}


class Economy:
    """`with_capital`, by hand."""

    def __init__(self, model, values):
        self.v, self.data = (
            values,
            {name: table.frame for name, table in model.parts.data.inputs.tables.items()},
        )
        self.unit = (
            self.data["cells"].groupby(["occupation", "education", "age"])["typical"].first()
        )
        self.capital = self.data["capital"].set_index("year")["capital"]

    def trend(self, name, year):
        t = (year - 2004.5) / 14.5
        return sum(
            self.v.get(name.format(k), 0) * x for k, x in enumerate([1, t, 1.5 * t * t - 0.5])
        )

    def output(self, year, workers, capital):
        def ces(split, first, a, b):
            elasticity = self.v[f"elasticity[{split}]"]
            scale = 1 + (2 if split in ("age", "education") else 1) / elasticity
            weight = expit(scale * self.trend(f"share[{first}, {{}}]", year))
            power = 1 - 1 / elasticity
            return (weight * a**power + (1 - weight) * b**power) ** (1 / power)

        units = {cell: x / self.unit[cell] for cell, x in zip(CELLS, workers, strict=True)}

        def ages(o, e):
            young, old = units[o, e, "25-44"], units.get((o, e, "45-64"))
            return young if old is None else ces("age", f"{o}/{e}/25-44", young, old)

        office, manual = (
            ces("education", f"{o}/college", ages(o, "college"), ages(o, "school"))
            for o in ("office", "manual")
        )
        equipped = ces("equipped", "capital", capital / stats.gmean(self.capital), office)
        return np.exp(self.trend("productivity[{}]", year)) * ces(
            "output", "equipped", equipped, manual
        )

    def prices(self, year, inputs):
        """Marginal products, by complex steps."""
        steps = inputs + 1e-20j * np.eye(len(inputs))
        return np.array([self.output(year, x[:-1], x[-1]).imag for x in steps]) / 1e-20

    def chances(self, year, wages, workers, lagged):
        frame = pd.DataFrame(CELLS, columns=["o", "e", "a"]).assign(workers=workers)
        graduate = 1.0 * (frame["e"] == "college")
        mean = (graduate * workers).groupby(frame["o"]).transform("sum") / frame.groupby("o")[
            "workers"
        ].transform("sum")
        utility = (
            self.v["money"] * wages
            + self.v["habit"] * lagged
            - self.v["mismatch"] * (graduate - mean) ** 2
        )
        utility += [
            self.v[f"taste[{o}/{e}]"]
            - self.v.get(f"home[{a}]", 0)
            - self.trend("home[all, {}]", year)
            for o, e, a in CELLS
        ]
        return (
            np.exp(utility)
            / (1 + np.exp(utility).groupby([frame["e"], frame["a"]]).transform("sum"))
        ).to_numpy()

    def run(self, rented, last, subsidy=0):
        people = self.data["population"]
        first, entrants = (
            people[people["year"] == 1990].set_index("age"),
            people[people["age"] == 19].set_index("year"),
        )
        size, share, lagged, rows = first["people"], first["college"].copy(), None, []
        for year in range(1990, last + 1):
            bands = {"25-44": slice(25, 44), "45-64": slice(45, 64)}
            stock = np.array(
                [
                    (size * (share if e == "college" else 1 - share)).loc[bands[a]].sum()
                    for _, e, a in CELLS
                ]
            )

            def errors(logs, year=year, stock=stock, lagged=lagged):
                x, prices = np.exp(logs), self.prices(year, np.exp(logs))
                chances = self.chances(
                    year, prices[:-1], x[:-1], x[:-1] / stock if lagged is None else lagged
                )
                capital = (
                    np.log(prices[-1]) - self.trend("rental[{}]", year)
                    if rented
                    else logs[-1] - np.log(self.capital[year])
                )
                return np.append(np.log(chances * stock) - logs[:-1], capital)

            x = np.exp(optimize.root(errors, np.log([*stock / 3, 50]), tol=1e-13).x)
            prices, lagged = self.prices(year, x), x[:-1] / stock
            years = {
                a: sum(0.95 ** (age - 25) for age in range(band.start, band.stop + 1))
                for a, band in bands.items()
            }
            gain = sum(
                (1 if e == "college" else -1) * years[a] * p * w
                for (_, e, a), p, w in zip(CELLS, lagged, prices, strict=False)
            )
            gain += subsidy * sum(0.95 ** (age - 25) for age in range(19, 23))
            odds = self.trend("college_taste[all, {}]", year) + self.v["college_money[all]"] * gain
            rates = expit(
                odds
                + self.v["college_tuition"] * 100 * (year - 2004.5)
                + np.array([0, self.v["college_parents[b]"]])
            )
            rows.append((x, prices, rates, self.output(year, x[:-1], x[-1])))
            share[19] = rates @ [0.3, 0.7]
            size, share = (
                (size * (1 - first["mortality"])).shift(
                    fill_value=entrants["people"].get(year + 1)
                ),
                share.shift(),
            )
        return map(np.array, zip(*rows, strict=True))

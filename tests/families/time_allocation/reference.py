"""One man's short life, solved by enumerating every path. It shares no code with the library."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit

TIME, MOST, DISCOUNT, LAST_AGE, TUITION = 8760, 4000, 0.95, 19, 3000
_points, _weights = np.polynomial.legendre.leggauss(4)
HOURS, WEIGHTS = (_points + 1) * MOST / 2, _weights / 2
ENDINGS = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 1, 1), (1, 1, 0), (1, 1, 1)]  # work, school, pass


def settings(lasting):
    """The same model for the library. `lasting` scales all that grades and experience do."""
    wage = {
        "Intercept": 1.6,
        "year": 0.02,
        "grade": 0.05 * lasting,
        "hours_1": 6e-5,
        "worked_2": 0.05,
    }
    wage["experience"] = 0.06 * lasting
    promotion = {"Intercept": -0.5, "minority": -0.6, "study": 0.002, "study^2": -3e-7}
    parameters = {
        "wage": wage,
        "wage_skilled": wage | {"Intercept": 1.6 + 0.2 * lasting},
        "consumption": {"year": 0.01},
        "study": {"Intercept": 6.9, "enrolled_1": 0.25, "hours_2": -5e-5},
        "promotion": promotion,
        "promotion_working": promotion | {"Intercept": -0.2, "hours": -6e-4, "hours^2": 5e-8},
        "school_taste": {"Intercept": 1.0, "grade": -0.1 * lasting, "enrolled_1": 0.8},
        "work_taste": {"Intercept": -0.6, "minority": -0.3, "worked_1": 0.7},
        "leisure": {"Intercept": 0.0040, "age": 1e-5},
        "leisure_squared": -4.5e-7,
        "habit": [1.5e-7, 0.5e-7],
        "money": 8e-5,
        "hours_scale": 0.6,
        "wage_sd": 0.2,
        "wage_effect_sd": 0.2,
    }
    return {
        "wage": "grade + experience + hours_1 + worked_2",
        "study": "enrolled_1 + hours_2",
        "promotion": "minority",
        "school_taste": "grade + enrolled_1",
        "work_taste": "minority + worked_1",
        "leisure": "age",
        "skilled_from": 10,
        "tuition": TUITION * lasting,
        "tuition_from": 9,
        "tuition_growth": 0.03,
        "last_age": LAST_AGE,
        "solver": {"hours": 4},
        "forecast": {"ages": [17]},
        "parameters": parameters,
    }


@dataclass(frozen=True)
class Man:
    """Aged 15 in the middle year. A state is (age, grade, experience, h1, s1, h2, s2)."""

    minority: int
    effect: float
    lasting: float = 1.0
    subsidy: float = 0.0
    extra_study: float = 0.0
    last_age: int = LAST_AGE
    shifts: tuple = (0.0, 0.0, 0.0)  # in the tastes for school, work and leisure
    wealth: float = 0.0  # what his effect takes off the log value of money

    def study(self, x):
        return np.exp(6.9 + 0.25 * (x[4] > 0) - 5e-5 * x[5]) + self.extra_study

    def promotion(self, h, s):
        odds = -0.5 - 0.6 * self.minority + 0.002 * s - 3e-7 * s**2
        return expit(odds + (0.3 - 6e-4 * h + 5e-8 * h**2) * (h > 0))

    def wage(self, x):
        age, grade, years, h1, _, h2, _ = x
        stocks = 0.05 * grade + 0.06 * (years - int(h1 > 0) - int(h2 > 0)) + 0.2 * (grade >= 10)
        recent = 6e-5 * h1 + 0.05 * (h2 > 0)
        return np.exp(1.6 + self.effect + 0.02 * (age - 15) + self.lasting * stocks + recent)

    def flow(self, x, h, s):
        age, grade, _, h1, s1, h2, s2 = x
        now, last, older = TIME - h - s, TIME - h1 - s1, TIME - h2 - s2
        leisure = now * (0.004 + 1e-5 * age - 4.5e-7 * now + 1.5e-7 * last + 0.5e-7 * older)
        school = (s > 0) * (1.0 - 0.1 * self.lasting * grade + 0.8 * (s1 > 0))
        work = (h > 0) * (-0.6 - 0.3 * self.minority + 0.7 * (h1 > 0))
        fees = (s > 0) * (TUITION * self.lasting * (grade >= 9) - self.subsidy * (h == 0))
        income = self.wage(x) * h - fees * np.exp(0.03 * (age - 15))
        money = 8e-5 * np.exp(-0.01 * (age - 15) - self.wealth * self.effect)
        shifted = self.shifts[0] * (s > 0) + self.shifts[1] * (h > 0) + self.shifts[2] * now
        return leisure + school + work + shifted + money * income

    @staticmethod
    def after(x, h, s, passed):
        return (x[0] + 1, x[1] + passed, x[2] + int(h > 0), h, s, x[3], x[4])

    def value(self, x, h, s):
        chance = self.promotion(h, s) * (s > 0)
        future = (1 - chance) * self.emax(self.after(x, h, s, 0))
        future += chance * self.emax(self.after(x, h, s, 1)) if s else 0
        return self.flow(x, h, s) + DISCOUNT * future

    @cache  # noqa: B019
    def options(self, x):
        def working(s):
            values = [self.value(x, h, s) / 0.6 for h in HOURS]
            return 0.6 * np.logaddexp.reduce(values + np.log(WEIGHTS))

        s = self.study(x)
        return np.array([self.value(x, 0, 0), working(0), self.value(x, 0, s), working(s)])

    def emax(self, x):
        return np.logaddexp.reduce(self.options(x)) if x[0] <= self.last_age else 0.0

    @cache  # noqa: B019
    def years(self, x):
        """Each way that a year can go, as the next state, with its chance."""
        found, options = {}, self.options(x)
        for option, chance in enumerate(np.exp(self.log_chances(x))):
            s = option // 2 * self.study(x)
            for h, weight in zip(HOURS, WEIGHTS, strict=True) if option % 2 else [(0, 1)]:
                own = chance * weight * np.exp((self.value(x, h, s) - options[option]) / 0.6)
                passes = self.promotion(h, s) * (s > 0)
                found[self.after(x, h, s, 0)] = own * (1 - passes)
                found |= {self.after(x, h, s, 1): own * passes} if s else {}
        return found

    def log_chances(self, x):
        return self.options(x) - self.emax(x)

    def log_likelihood(self, x, h, enrolled):
        option, s = int(h > 0) + 2 * enrolled, enrolled * self.study(x)
        density = (self.value(x, h, s) - self.options(x)[option]) / 0.6 - np.log(MOST)
        return self.log_chances(x)[option] + (h > 0) * density

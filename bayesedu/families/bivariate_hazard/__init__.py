"""Two proportional hazards with correlated log-normal frailties (Li, 2006, section 3).

    hazard at time t = baseline[interval of t] * exp(x(t)'b + frailty[person])
    a person's two log frailties ~ N(0, frailty_cov)

One hazard ends schooling, and the other ends each later spell, such as one of unemployment. The
time spent in school may be a covariate of the second.
"""

from .model import BivariateHazard as BivariateHazard

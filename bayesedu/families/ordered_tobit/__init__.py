"""An ordered probit for schooling and a censored regression for an outcome (Li, 2006, section 2).

    schooling index  z = x'b + v[group] + e     level j is reached when cut[j] < z <= cut[j + 1]
    outcome          y = clip(w'c + returns[level] + q'u[group] + f, lower, upper)
    (e, f) ~ N(0, error_cov),   u[group] ~ N(0, group_cov),   v[group] ~ N(0, schooling_group_sd^2)

The top level's return is zero; q holds the level dummies and a constant. On Li's scale the outer
cuts are 0 and 1 and the variance of e is free. With two levels, the cut is 0 and the variance 1.
Li has no v.
"""

from .model import OrderedTobit as OrderedTobit

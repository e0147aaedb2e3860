"""Wages in equilibrium, with many kinds of labour (Johnson and Keane, 2013).

    demand   wages are the marginal products of a nested CES, whose weights drift over time
    supply   each group of people chooses among occupations and home, by a logit
    college  each cohort chooses at today's lifetime earnings, and enters the workforce later

The data are cell means, which measure the equilibrium with error. Weights are smooth in time and
cohorts are not, so swings in cohort size trace out the demand curves.
"""

from .model import WageEquilibrium as WageEquilibrium

"""Schooling as optimal stopping, with a finite mixture of types (Belzil and Hansen, 2002).

Each year a student stays in school or starts work for good.

    utility of attending grade g = x'taste + grade_taste[g] + type_taste[k] + a normal shock
    utility of work = log wage   = the returns of the grades completed + a quadratic in experience
                                   + type_ability[k] + a normal shock

Work is absorbing, so its value is a sum. With A[s] the discounted number of working years that
remain at grade s, one more grade followed by work, less work now, is worth

    x'taste + grade_taste[s + 1] + type_taste[k] - type_ability[k] + wage_gain[s],
    wage_gain[s] = (A[s] - 1) returns[s + 1] - the returns so far + the change in experience's value.

Ability enters only as a year's forgone wage, so person and type make up one index. So do the traits
among the wage's terms. Interruptions add the delay to the state, and an employment rate adds a second
index; `solvers.stopping_delays` has that program.
"""

from .model import OptimalStopping as OptimalStopping

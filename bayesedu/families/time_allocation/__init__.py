"""School, work and hours over a young person's life (Gayle, 2006).

Each year he chooses home, work, school or both, and his hours. With leisure l and its two lags,

    utility = tastes for school and for work + l * (terms + d0 * l + d1 * l_1 + d2 * l_2)
              + marginal utility of money * (wage * hours - tuition) + a logit shock.

Markets are complete, so consumption reveals the marginal utility of money. Study raises the chance
of completing the grade and work lowers it; grades, experience and recent hours set the wage.
"""

from .model import TimeAllocation as TimeAllocation

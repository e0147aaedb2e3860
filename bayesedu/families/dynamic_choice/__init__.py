"""A dynamic discrete choice model that the user declares.

Each period a person sees that period's shocks, and takes the available option with the greatest

    x'reward + its wage, if it has one + a shock + discount * the expected value of the next state.

The keys are parsed into a `declaration`, and the data into a `panel`. From the panel's first states,
`space` finds all that can be reached, `paths` how each person may have passed through them, and
`formulas` what each state offers. `solver` hands these arrays to `solvers.dynamic`.
"""

from .model import DynamicChoice as DynamicChoice

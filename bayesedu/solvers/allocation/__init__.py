"""The dynamic program of school, work and hours (Gayle, 2006).

`stage` is one year's choice, given the value of each way in which the year can end. `basis` is the
polynomial that stands for those values, and `induction` finds its coefficients from the last age back.
`smoothing` gives the kernel probabilities from which the values follow without a solve.
"""

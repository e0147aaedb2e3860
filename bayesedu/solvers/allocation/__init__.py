"""The dynamic program of school, work and hours (Gayle, 2006).

`stage` is one year's choice, given the value of each way in which the year can end. `basis` is the
polynomial that stands for next year's value, `futures` reads those endings off it, and `induction`
finds its coefficients from the last age back. `decisions` has the likelihood of people's choices, and
draws new ones. `smoothing` gives the kernel probabilities from which futures follow without a solve.
"""

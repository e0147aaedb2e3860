"""A couple's dynamic program over births and children's time (Todd and Wolpin, 2003).

    layout        the records that the kernels share
    alternatives  what a household may do in one year
    choices       the values of those alternatives, forward and in reverse
    sampling      the states and draws at which Emax is computed
    basis         the terms of the regression that stands in for Emax
    emax          the backward recursion
    likelihood    the smoothed simulator of a year's outcome
    lives         simulation and forecasts

Money is in units of a reference income, and so is utility.
"""

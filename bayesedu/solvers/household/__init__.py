"""A couple's dynamic program over births and children's time (Todd and Wolpin, 2003).

    layout      the records that the kernels share
    choices     the alternatives of one year and their values, forward and in reverse
    basis       the terms of the regression that stands in for Emax
    emax        the backward recursion
    likelihood  the smoothed simulator of a year's outcome
    lives       simulation and forecasts

Money is in units of a reference income, and so is utility.
"""

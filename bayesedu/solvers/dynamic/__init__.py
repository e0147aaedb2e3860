"""Any dynamic discrete choice model, given as arrays. A new model needs no new compilation.

    value(s)   = E max_j [ reward(s, j) + wage(s, j) + shock_j + discount * future(s, j) ]
    future(s, j) = the sum over outcomes o of chance(s, j, o) * value(next(s, j, o))

`program` turns parameters into rewards, `emax` takes that expectation in one state, and `bellman`
solves for all. `choices` and `histories` give the likelihood, and `forecasts` what people then do.
Each kernel stands beside its reverse pass, in which `by` holds the objective's derivatives.
"""

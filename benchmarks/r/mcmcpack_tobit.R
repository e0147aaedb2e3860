library(MCMCpack)
x <- input("x")
y <- drop(input("y"))
run(function(seed) {
  MCMCtobit(y ~ x - 1, below = 0, above = 1, B0 = 0.001, c0 = 6, d0 = 6, burnin = 500, mcmc = 10000, seed = seed)
})

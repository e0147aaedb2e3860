library(MCMCpack)
x <- input("x")[, -1]
y <- drop(input("y"))
# At this step about half of the proposals for the cuts pass. The default step is far too short.
run(function(seed) MCMCoprobit(y ~ x, tune = 0.04, burnin = 500, mcmc = 6000, seed = seed))

library(bayesm)
x <- input("x")
y <- drop(input("y"))
run(function(seed) {
  set.seed(seed)
  prior <- list(A = 1e-6 * diag(ncol(x)), Ad = 0.01 * diag(max(y) - 2))
  out <- rordprobitGibbs(list(y = y, X = x, k = max(y)), prior, list(R = 6500, nprint = 0))
  cbind(out$betadraw, out$cutdraw[, -1])[-(1:500), ]
})

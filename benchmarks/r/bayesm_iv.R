library(bayesm)
data <- list(y = drop(input("y")), x = drop(input("x")), z = input("z"), w = input("w"))
run(function(seed) {
  set.seed(seed)
  flat <- function(size) 1e-6 * diag(size)
  prior <- list(Ad = flat(ncol(data$z)), Abg = flat(ncol(data$w) + 1), nu = 3, V = diag(drop(input("scale"))))
  out <- rivGibbs(data, prior, list(R = 51000, keep = 5, nprint = 0))
  s <- out$Sigmadraw
  cbind(out$deltadraw, out$betadraw, out$gammadraw, sqrt(s[, c(1, 4)]), s[, 2] / sqrt(s[, 1] * s[, 4]))[-(1:200), ]
})

library(rjags)
# Two Poisson nodes for each row, its last interval and all those before, in place of one for each month.
hazard <- "
  for (i in 1:length(event#)) {
    risk#[i] <- exp(inprod(x#[i, ], slopes#) + frailty[person#[i], #])
    event#[i] ~ dpois(risk#[i] * rest#[i] * base#[last#[i]])
    none#[i] ~ dpois(risk#[i] * before#[span#[i]])
  }
  for (s in 1:length(time#[, 1])) { before#[s] <- inprod(time#[s, ], base#) }
  for (j in 1:length(centre#)) { slopes#[j] ~ dnorm(0, 0.001) }
  shift# <- exp(inprod(centre#, slopes#))
  for (m in 1:length(time#[1, ])) {
    base#[m] ~ dgamma(0.01, 1 / shift#)
    baseline#[m] <- base#[m] / shift#
  }"
text <- paste("model {", gsub("#", 1, hazard), gsub("#", 2, hazard), "
  for (p in 1:people) { frailty[p, 1:2] ~ dmnorm(zero, precision) }
  precision ~ dwish(scale, 6)
  variance <- inverse(precision)
}")
data <- list(people = nrow(input("frailty")), zero = c(0, 0), scale = 6 * diag(2))
precision <- unname(input("precision"))
start <- list(
  frailty = input("frailty"), precision = (precision + t(precision)) / 2, .RNG.name = "base::Mersenne-Twister"
)
for (k in 1:2) {
  for (name in paste0(c("x", "centre", "person", "event", "rest", "last", "span", "time"), k)) {
    data[[name]] <- drop(input(name))
  }
  data[[paste0("none", k)]] <- 0 * data[[paste0("event", k)]]
  for (name in paste0(c("slopes", "base"), k)) start[[name]] <- drop(input(name))
}
compiling <- 0
run(function(seed) {
  began <- proc.time()
  model <- jags.model(textConnection(text), data, c(start, .RNG.seed = seed), n.adapt = 0, quiet = TRUE)
  compiling <<- compiling + sum((proc.time() - began)[1:2])
  adapt(model, 200, progress.bar = "none", end.adaptation = TRUE)
  kept <- c("slopes1", "slopes2", "baseline1", "baseline2", "variance")
  as.matrix(coda.samples(model, kept, 1300, progress.bar = "none"))
})

# Each peer defines chain(seed), which returns a matrix of draws, and then calls run().
folder <- commandArgs(trailingOnly = TRUE)[1]
input <- function(name) as.matrix(read.csv(file.path(folder, paste0(name, ".csv")), header = FALSE))

run <- function(chain) {
  started <- proc.time()
  draws <- lapply(seq_len(input("chains")), chain)
  seconds <- sum((proc.time() - started)[1:2]) - if (exists("compiling")) compiling else 0
  write.csv(do.call(rbind, draws), file.path(folder, "draws.csv"), row.names = FALSE)
  cat(seconds, file = file.path(folder, "seconds"))
}

# Times simLocal.spatialProcess on the case in a folder.
# Prints the seconds of the setup and of one draw, and the medians of a draw's three stages.
suppressMessages(library(fields))
stopifnot(grepl("openblas", sessionInfo()$BLAS))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
range <- as.numeric(arguments[2])
nugget <- as.numeric(arguments[3])
draws <- as.integer(arguments[4])
stations <- as.matrix(read.table("stations"))
grid <- list(x = scan("x", quiet = TRUE), y = scan("y", quiet = TRUE))

elapsed <- system.time({
  model <- mKrig(stations[, 1:2], stations[, 3], m = 1, sigma2 = 1, tau = sqrt(nugget),
                 cov.function = "stationary.cov", find.trA = FALSE,
                 cov.args = list(Covariance = "Exponential", aRange = range))
  capture.output(result <- simLocal.spatialProcess(
    model, predictionGridList = grid, M = draws, np = 4, fast = TRUE,
    giveWarnings = FALSE, extrap = TRUE))
})[["elapsed"]]
stopifnot(all(is.finite(result$z)))
drawing <- sum(result$timingFull)
cat(elapsed - drawing, drawing / draws, result$timing[c("CE", "OffGrid", "mKrig")], "\n")

# The conformance worker in R: see worker.py.
library(crsclient)

arguments <- commandArgs(trailingOnly = TRUE)
input <- file("stdin", "r")

simulate <- function(context, treatment, seed, parameters) {
  cat("seed", seed, "\n")
  flush(stdout())
  readLines(input, 1)
  set.seed(1) # as simulators do, and it must not make request ids repeat
  stopifnot(is.integer(context$age), is.integer(seed), is.logical(context$smoker))
  if (seed %% parameters$fails_every == 0) stop('"', treatment, '"\nbroke at ', seed)
  if (seed %% parameters$fails_every == 1) {
    return(NaN)
  }
  mean <- parameters$effect * (context$age / 50 - 1)
  mean <- mean + context$risk * parameters$nested$weights[2]
  mean <- mean + (0.25 * (context$sex == "f\u00e9minin") + 0.5 * context$smoker)
  (mean + (seed * 48271) %% 2147483647 / 2147483647) * parameters$unit
}

fail <- function(kind) {
  function(error) {
    writeLines(paste0(kind, ": ", conditionMessage(error)), stderr(), useBytes = TRUE)
    quit(status = 1)
  }
}

result <- tryCatch(
  {
    client <- crs_connect(arguments[1], retry_seconds = as.numeric(arguments[4]))
    crs_run(client, crs_create(client, arguments[2]), simulate, as.numeric(arguments[3]),
      renew_in_background = !nzchar(Sys.getenv("RENEW_BETWEEN_REPLICATIONS"))
    )
  },
  crs_paused = fail("paused"),
  crs_error = fail("error")
)
last <- result$estimates[result$estimates$treatment == tail(result$estimates$treatment, 1), ]
writeLines(useBytes = TRUE, sprintf(
  "decision %d %s %s %.17g %d %.17g %.17g",
  last$age, result$map$sex, result$map$best, result$map$confidence,
  last$count, last$mean, last$standard_error
))

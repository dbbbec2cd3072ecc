# Finds the best dose for each age and sex. The model is made up.
# Start `crs serve --http-port 8080`, and then run: Rscript statins.R [URL]
library(crsclient)

study <- list(
  name = "statins-r",
  goal = "maximize",
  budget = 2000,
  treatments = data.frame(name = c("none", "low", "high"), dose = 0:2),
  contexts = list(age = c(45, 55, 65), sex = c("female", "male"))
)

# Quality-adjusted life years of one patient.
simulate <- function(context, treatment, seed, parameters) {
  set.seed(seed)
  dose <- parameters$dose
  risk <- (context$age - 45) / 10 + 0.2 * (context$sex == "male")
  rnorm(1, mean = 0.6 * (85 - context$age) + dose * (risk - dose / 2))
}

client <- crs_connect(c(commandArgs(trailingOnly = TRUE), "http://127.0.0.1:8080")[1])
result <- crs_run(client, crs_create(client, study), simulate, batch = 20)
print(result)

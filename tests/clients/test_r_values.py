"""R's workers get what the session has: its values, its state, and its changes."""

from tests.clients.test_r import HELPERS
from tests.clients.toolchains import require

COLUMNS = r"""
grades <- c("low", "medium", "high")
texts <- c("", " ", "NA", "TRUE", "1", "é", "研", "a\"b\\c", "two\nlines", "\U1F600")
makers <- list(
  integer = function(n) sample(c(-1, 1), n, TRUE) * sample.int(.Machine$integer.max, n),
  double = function(n) c(10^runif(1, -300, 300), sample(c(0, -0.1, 5e-324, 2^53), n - 1)),
  logical = function(n) runif(n) < 0.5,
  text = function(n) sample(texts, n),
  factor = function(n) factor(sample(grades, n, TRUE)),
  ordered = function(n) factor(sample(grades, n, TRUE), sample(grades), ordered = TRUE),
  bands = function(n) cut(runif(n), 0:12 / 12, ordered_result = TRUE),
  date = function(n) as.Date("2020-01-01") + sample.int(999, n),
  time = function(n) as.POSIXct("2020-03-01", "Asia/Tokyo") + sample.int(1e7, n),
  span = function(n) as.difftime(runif(n), units = "weeks"),
  complex = function(n) complex(real = rnorm(n), imaginary = 1),
  raw = function(n) as.raw(sample.int(255, n)),
  scaled = function(n) scale(rnorm(n)),
  as_is = function(n) I(runif(n)),
  classed = function(n) structure(sample.int(9, n), class = "roman"),
  version = function(n) numeric_version(paste0("1.", sample.int(12, n))),
  list = function(n) sample(list(1.5, "a", TRUE, as.Date("2020-01-01")), n)
)
# Numbers are doubles, and a factor with no order is its label.
expected <- function(column, row) {
  value <- if (is.list(column)) column[[row]] else column[row]
  if (inherits(value, "AsIs")) value <- unclass(value)
  if (is.factor(value) && !is.ordered(value)) as.character(value)
  else if (is.integer(value) && !is.object(value)) as.double(value) else value
}
requests <- function(table, treatments, workers) {
  dir.create(folder <- tempfile())
  crs_select(function(context, treatment, seed, parameters) {
    saveRDS(list(context, treatment, parameters), file.path(folder, seed))
    seed / 2^31
  }, table, treatments, "maximize", 12, strategy = "equal", workers = workers, checks = FALSE)
  sapply(list.files(folder), function(seed) readRDS(file.path(folder, seed)), simplify = FALSE)
}
for (trial in 1:4) {
  set.seed(trial)
  table <- data.frame(row = 1:3)
  for (kind in sample(names(makers))) table[[kind]] <- makers[[kind]](3)
  dose <- list(start = table$date[1], grade = table$ordered[1], chances = diag(2), units = 2)
  dose$version <- table$version[1]
  dose$items <- table[c("double", "ordered")]
  dose$moves <- array(runif(8), c(2, 2, 2))
  dose$fit <- structure(list(shape = 2), class = "weibull")
  treatments <- list(none = NULL, drug = dose)
  here <- requests(table, treatments, 0)
  stopifnot(length(here) == 12, identical(here, requests(table, treatments, 2)))
  for (request in here) {
    context <- request[[1]]
    for (name in names(table)) {
      if (!identical(context[[name]], expected(table[[name]], context$row))) stop(name)
    }
    stopifnot(request[[2]] == "none" || identical(request[[3]], dose))
  }
}
"""
SELECT = """
select <- function(..., contexts = list(age = 50), budget = 40) {
  result <<- crs_select(simulate, contexts, c("none", "drug"), "maximize", budget, ...)
}
simulate <- function(context, treatment, seed) {
  rnorm(1, (treatment == "drug") * (2 - price(context$age)), 0.3)
}
"""


def test_a_table_of_any_types_gives_the_same_requests_on_any_workers(run_r):
    run_r(HELPERS + COLUMNS)


def test_what_is_in_doubt_is_refused_and_names_win(run_r):
    run_r(
        HELPERS
        + SELECT
        + """
        price <- function(age) 0
        wide <- data.frame(age = 1:2)
        wide$odd <- diag(2)
        has(said(select(contexts = wide)), "'odd' holds a table")
        twice <- data.frame(odd = 1, odd = 2, check.names = FALSE)
        has(said(select(contexts = twice)), "'odd' is given")
        has(said(select(contexts = list(odd = 1, odd = 2))), "'odd' is given")
        has(said(select(contexts = data.frame(age = 1:2, odd = c(1, NA)))), "'odd'")
        has(said(select(contexts = data.frame(age = 1:2, odd = Sys.Date() + c(0, 0.5)))), "'odd'")
        has(said(select(contexts = data.frame(odd = addNA(factor(c("a", NA)))))), "'odd'")

        rule_out <- function(...) {
          waits <- list(age = 50, wait = as.difftime(c(1, 7), units = "days"))
          rule <- list(treatment = "none", where = list(...))
          select(contexts = waits, exclude = rule, workers = 0)
        }
        rule_out(wait = as.difftime(1, units = "weeks"))
        stopifnot(identical(which(result$estimates$excluded), 3L))
        has(said(rule_out(wait = as.difftime(1, units = "hours"))), "wait = 1 hours, which no")
        has(said(rule_out(age = NULL)), "age = NULL")

        sexes <- list(age = 50, sex = c("m", "f"))
        select(contexts = sexes, weights = table(c("m", "m", "f")), workers = 0)
        stopifnot(result$map$weight == 2:1)
        has(said(select(contexts = sexes, weights = c(female = 1, m = 2))), "only some")
        some <- data.frame(age = 1:4, sex = c("m", "m", "f", "f"))[c(2, 4), ]
        select(contexts = some, weights = c("1" = 2, "2" = 1), workers = 0)
        stopifnot(result$map$weight == 2:1)

        price <- function(age) c(old = 5, young = 0)[[age]]
        ages <- list(age = factor(c("young", "old"), c("young", "old"), ordered = TRUE))
        has(tryCatch(select(contexts = ages), warning = conditionMessage), "as.character(")
        """
    )


def test_workers_get_the_sessions_state_or_the_call_says_that_they_cannot(run_r):
    require("R's package data.table", "Rscript", "-e", "library(data.table)")
    run_r(
        HELPERS
        + SELECT
        + """
        library(data.table)
        shared <- list2env(list(price = 0))
        options(clinic = list(price = 2, shared = shared))
        prices <- data.table(arm = "drug")
        fill <- function(table) table[, price := 2]
        price <- function(age) {
          fill(prices)
          shared$price <- 1
          calls <<- 1
          getOption("clinic")$price + prices$price + getOption("clinic")$shared$price
        }
        select(workers = 2, checks = FALSE)
        stopifnot(result$map$best == "none", abs(result$estimates$mean[2] + 3) < 0.5)
        select(workers = 2)
        stopifnot(!exists("calls"))

        writeLines("mine", "inputs.txt")
        folder <- getwd()
        price <- function(age) length(cat(age, file = "inputs.txt"))
        select(worker_folders = TRUE)
        stopifnot(getwd() == folder, readLines("inputs.txt") == "mine")

        registerS3method("toString", "drug", function(x, ...) "5")
        price <- function(age) as.numeric(toString(structure(0, class = "drug")))
        signature <- as.list(formals(function(age) NULL))  # It holds R's missing argument.
        select(workers = 2, checks = FALSE)
        stopifnot(abs(result$estimates$mean[2] + 3) < 0.5)

        # No copy holds what lies in the session's own temporary folder.
        file.create(file.path(tempdir(), "dear"))
        surcharge <- function() 5 * file.exists(file.path(tempdir(), "dear"))
        price <- function(age) surcharge()
        has(said(select(workers = 2)), "is not the same model", "treatment drug", "workers = 0")
        has(said(select()), "So it runs in this session")
        fallen_back <- result$estimates
        select(workers = 0)
        stopifnot(result$map$best == "none", identical(result$estimates, fallen_back))

        # A copy that differs only in a rare event is found among the stored runs.
        price <- function(age) if (runif(1) < 0.01) 50 + surcharge() else 0
        has(said(select(budget = 2000, strategy = "equal")), "in this session", "2,000 runs")
        fallen_back <- result$estimates
        select(budget = 2000, strategy = "equal", workers = 0)
        stopifnot(identical(result$estimates, fallen_back))
        """
    )


def test_a_change_by_reference_in_one_context_is_found(run_r):
    run_r(
        HELPERS
        + SELECT
        + """
        resume <- function() {
          select(contexts = list(age = 41:80), budget = 800, name = "trial", workers = 0)
        }
        inputs <- list2env(list(harmed = 0, of = function(age) age == also))
        also <- 0
        options(clinic = list(harmed = 0))
        price <- function(age) {
          cat(".", file = "calls", append = TRUE)
          5 * (age %in% c(inputs$harmed, getOption("clinic")$harmed) || inputs$of(age))
        }
        resume()
        unlink("calls")
        resume()
        stopifnot(file.size("calls") == 8)
        inputs$harmed <- 47
        has(said(resume()), "has changed", "age=47")
        inputs$harmed <- 0
        options(clinic = list(harmed = 58))
        has(said(resume()), "has changed", "age=58")
        options(clinic = list(harmed = 0))
        resume()
        also <- 69
        has(said(resume()), "has changed", "age=69")
        """
    )


def test_an_edit_of_a_method_in_one_context_is_found(run_r):
    run_r(
        HELPERS
        + SELECT
        + """
        resume <- function() {
          select(contexts = list(age = 41:80), budget = 400, name = "trial", workers = 0)
        }
        at <- function(harmed) {
          eval(bquote(function(x, age, ...) 5 * (age == .(harmed))), globalenv())
        }
        setClass("Pill", representation(dose = "numeric"))
        setGeneric("cost", function(x, age, ...) standardGeneric("cost"))
        Clinic <- setRefClass("Clinic", fields = list(harmed = "numeric"))
        clinic <- Clinic$new(harmed = 0)
        edits <- list(
          function(age) setMethod("cost", "Pill", at(age)),
          function(age) registerS3method("predict", "pill", at(age)),
          function(age) Ops.pill <<- at(age),
          function(age) clinic$harmed <- age
        )
        for (edit in edits) edit(0)
        price <- function(age) {
          cat(".", file = "calls", append = TRUE)
          pill <- structure(0, class = "pill")
          cost(new("Pill"), age) + predict(pill, age) + pill * age + 5 * (age == clinic$harmed)
        }
        resume()
        unlink("calls")
        resume()
        stopifnot(file.size("calls") == 8)
        for (number in seq_along(edits)) {
          edits[[number]](50 + number)
          has(said(resume()), "has changed", paste0("age=", 50 + number))
          edits[[number]](0)
          resume()
        }
        """
    )

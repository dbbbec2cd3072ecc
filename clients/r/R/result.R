# The decision map, as data frames.

crs_result <- function(client, session, ...) {
  request <- list(session = session, overrides = as_fields(as_overrides(...)))
  with_server_figures(read_result(call_with_retries(client, "GetResult", request)), client)
}

as_overrides <- function(...) {
  overrides <- list(...)
  if (length(overrides) != sum(nzchar(names(overrides)))) {
    refuse("a value to read the runs under needs its name, as in wtp = 50000")
  }
  if (length(overrides)) lapply(overrides, unname)
}

# The message that brought a result, from which crs makes a rule, a figure or a report.
message_of <- function(result) {
  if (!inherits(result, "crs_result") || is.null(attr(result, "message"))) {
    refuse("`result` must be what crs_select(), crs_read(), crs_run() or crs_result() returned")
  }
  attr(result, "message")
}

read_result <- function(reply) {
  result <- reply[["result"]]
  treatments <- unlist(result$treatments)
  best <- read_numbers(result$best) + 1
  contexts <- read_contexts(result$contexts$columns, length(best))
  map <- list(
    best = treatments[replace(best, best == 0, NA)],
    confidence = read_numbers(result$confidence),
    expected_loss = read_numbers(result$expectedLosses),
    weight = read_numbers(result$contexts$weights)
  )
  scenario <- if (length(result$scenarios)) read_fields(result$scenarios[[1]]$scenario$fields)
  own_contexts <- unique(list2DF(contexts[setdiff(names(contexts), names(scenario))]))
  economics <- result$costEffectiveness
  fields <- list(
    session = result$session,
    state = tolower(sub("SESSION_STATE_", "", result$state)),
    reason = result$reason,
    goal = tolower(sub("GOAL_", "", result$goal)),
    objective = if (isTRUE(nzchar(result$objective))) result$objective,
    estimator = result$estimator,
    budget = as.numeric(result$budget),
    replications = as.numeric(result$replications),
    treatments = treatments,
    contexts = list2DF(contexts),
    scenario_variables = as.character(names(scenario)),
    map = beside(contexts, map),
    estimates = beside(lapply(contexts, rep, each = length(treatments)), read_estimates(result)),
    incremental = read_incremental(economics, "contexts", own_contexts, treatments),
    incremental_population = read_incremental(economics, "population", NULL, treatments),
    pcs = read_numbers(result$pcs)[c("expected", "minimum", "all")],
    expected_loss = as.numeric(c(result[["expectedLoss"]], NA)[1]),
    one_for_all = read_one_for_all(result$oneForAll),
    scenarios = read_scenarios(result$scenarios),
    reliable = result$reliable,
    certified = isTRUE(result$certificate$certified),
    stop = read_stop(result$certificate),
    failures = data.frame(
      context = vapply(result$failures, function(failure) {
        context_labels(list2DF(read_fields(failure$context$fields)))
      }, ""),
      treatment = vapply(result$failures, `[[`, "", "treatment"),
      seed = vapply(result$failures, `[[`, 0, "seed"),
      message = vapply(result$failures, `[[`, "", "message")
    ),
    set_aside = data.frame(
      reason = vapply(result$setAside, `[[`, "", "reason"),
      runs = read_numbers(lapply(result$setAside, `[[`, "runs"))
    ),
    overrides = read_fields(result$overrides),
    warnings = as.character(result$warnings)
  )
  has_study <- !is.null(reply[["study"]])
  structure(fields,
    class = "crs_result", message = attr(reply, "text"), has_study = has_study,
    figures = reply[["figures"]]
  )
}

read_estimates <- function(result) {
  pairs <- length(result$counts)
  estimates <- list(
    treatment = rep_len(unlist(result$treatments), pairs),
    count = read_numbers(result$counts),
    mean = read_numbers(result$means),
    standard_error = read_numbers(result$standardErrors),
    pooled_mean = read_numbers(result$pooledMeans),
    pooled_standard_error = read_numbers(result$pooledStandardErrors),
    gap = read_numbers(result$gaps),
    gap_standard_error = read_numbers(result$gapStandardErrors),
    excluded = if (length(result$excluded)) unlist(result$excluded) else logical(pairs)
  )
  for (output in result$outputs) {
    columns <- list(read_numbers(output$means), read_numbers(output$standardErrors))
    names(columns) <- paste0(output$name, c("_mean", "_standard_error"))
    estimates <- c(estimates, columns)
  }
  structure(estimates, names = make.unique(names(estimates)))
}

read_one_for_all <- function(found) {
  if (!is.null(found)) {
    figures <- read_numbers(found[c("gain", "standardError")])
    alone <- list(treatment = found$treatment, gain = figures[[1]], standard_error = figures[[2]])
    c(alone, if (!is.null(found$scenario)) list(scenario = read_fields(found$scenario$fields)))
  }
}

read_scenarios <- function(scenarios) {
  do.call(rbind, lapply(scenarios, function(each) {
    alone <- c(read_one_for_all(each$oneForAll), list(treatment = NA, gain = NA, standard_error = NA))
    beside(read_fields(each$scenario$fields), list(
      expected_loss = as.numeric(each$expectedLoss), one_for_all = as.character(alone$treatment),
      gain = as.numeric(alone$gain), gain_standard_error = as.numeric(alone$standard_error),
      pcs_expected = as.numeric(each$pcs$expected)
    ))
  }))
}

read_stop <- function(certificate) {
  if (!is.null(certificate)) {
    list(
      tolerance = as.numeric(certificate$tolerance),
      confidence = as.numeric(certificate$confidence),
      scope = certificate$scope,
      open_rows = read_numbers(certificate$openContexts) + 1,
      replications_needed = as.numeric(certificate$totalReplicationsNeeded),
      assumes = as.character(certificate$assumes),
      blind_spot = as.numeric(c(certificate$blindSpot, NA)[1])
    )
  }
}

# A row for each context, each setting of the scenarios but for the threshold, and each treatment.
read_incremental <- function(economics, part, contexts, treatments) {
  tables <- economics[[part]]
  rows <- length(tables$dominance)
  if (!rows) {
    return(NULL)
  }
  settings <- lapply(economics$settings, function(setting) read_fields(setting$fields))
  varied <- sapply(names(settings[[1]]), simplify = FALSE, function(name) {
    rep(unlist(lapply(settings, `[[`, name)), each = length(treatments), length.out = rows)
  })
  contexts <- lapply(contexts, rep, each = length(settings) * length(treatments))
  figures <- function(columns, prefix) {
    keys <- c("costs", "costStandardErrors", "effects", "effectStandardErrors")
    names <- paste0(prefix, rep(c("cost", "effect"), each = 2), c("", "_standard_error"))
    structure(lapply(columns[keys], read_numbers), names = names)
  }
  versus <- read_numbers(tables$versus) + 1
  status <- chartr("_", " ", tolower(sub("DOMINANCE_", "", unlist(tables$dominance))))
  beside(c(contexts, varied), c(
    list(treatment = rep_len(treatments, rows)),
    figures(tables$means, ""),
    list(
      status = replace(status, status == "unspecified", NA),
      versus = treatments[replace(versus, versus == 0, NA)]
    ),
    figures(tables$increments, "incremental_"),
    list(
      icer = read_numbers(tables$icers),
      icer_lower = read_numbers(tables$icerLower),
      icer_upper = read_numbers(tables$icerUpper)
    )
  ))
}

print.crs_result <- function(x, ...) {
  cat(sprintf("%s: %s, %.0f replications\n", x$session, x$state, x$replications))
  map <- x$map
  map$confidence <- percent(map$confidence)
  print_table(NULL, map, ncol(x$contexts))
  cat(sprintf("%s\n", headlines(x, nrow(x$map))), sep = "")
  all_right <- percent(x$pcs[["all"]])
  cat(sprintf("Estimated probability that all are right%s: %s\n", over_scenarios(x), all_right))
  if (isTRUE(x$stop$tolerance > 0)) say(stop_words(x, nrow(x$map)))
  cat(sprintf("Warning: %s\n", x$warnings), sep = "")
  invisible(x)
}

as.data.frame.crs_result <- function(x, row.names = NULL, optional = FALSE, ...,
                                     what = c("map", "estimates", "incremental")) {
  table <- x[[match.arg(what)]]
  if (is.null(table)) {
    refuse('an incremental table needs a net benefit, such as objective = "wtp * qaly - cost"')
  }
  as.data.frame(table, row.names = row.names)
}

# Where the columns have no codes they span a grid, whose first column changes slowest.
read_contexts <- function(columns, rows) {
  contexts <- list()
  stride <- rows
  for (column in columns) {
    levels <- unlist(lapply(column$levels, read_value))
    stride <- stride / length(levels)
    contexts[[column$name]] <- if (length(column$codes)) {
      levels[unlist(column$codes) + 1]
    } else {
      rep(levels, each = stride, length.out = rows)
    }
  }
  contexts
}

# A context variable that is named like one of our columns gives way: "count" becomes "count.1".
# A column that the server left empty is dropped.
beside <- function(contexts, table) {
  table <- Filter(length, table)
  names(contexts) <- make.unique(c(names(table), names(contexts)))[-seq_along(table)]
  list2DF(c(contexts, table))
}

# The decision map, as data frames.

crs_result <- function(client, session) {
  result <- crs_call(client, "GetResult", list(session = session))$result
  treatments <- unlist(result$treatments)
  best <- read_numbers(result$best) + 1
  contexts <- read_contexts(result$contexts$columns, length(best))
  map <- data.frame(
    best = treatments[replace(best, best == 0, NA)],
    confidence = read_numbers(result$confidence)
  )
  estimates <- data.frame(
    treatment = treatments,
    count = read_numbers(result$counts),
    mean = read_numbers(result$means),
    standard_error = read_numbers(result$standardErrors)
  )
  structure(class = "crs_result", list(
    session = result$session,
    state = tolower(sub("SESSION_STATE_", "", result$state)),
    replications = as.numeric(result$replications),
    map = beside(contexts, map),
    estimates = beside(lapply(contexts, rep, each = length(treatments)), estimates),
    pcs = read_numbers(result$pcs)[c("expected", "minimum", "all")],
    reliable = result$reliable,
    certified = isTRUE(result$certificate$certified),
    warnings = as.character(result$warnings)
  ))
}

print.crs_result <- function(x, ...) {
  cat(sprintf("%s: %s, %.0f replications\n", x$session, x$state, x$replications))
  print(x$map, digits = 3, row.names = FALSE)
  cat(sprintf("Estimated probability that all are right: %.3f\n", x$pcs[["all"]]))
  cat(sprintf("Warning: %s\n", x$warnings), sep = "")
  invisible(x)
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
beside <- function(contexts, table) {
  names(contexts) <- make.unique(c(names(table), names(contexts)))[-seq_along(table)]
  list2DF(c(contexts, table))
}

# What a result comes to, in a few lines.

summary.crs_result <- function(object, ...) {
  map <- object$map
  runs <- tapply(object$estimates$count, factor(object$estimates$treatment, object$treatments), sum)
  treatments <- data.frame(
    treatment = object$treatments,
    best_in = tabulate(match(map$best, object$treatments), length(object$treatments)),
    share_of_runs = as.vector(runs / max(sum(runs), 1))
  )
  least_sure <- map[utils::head(order(map$confidence, na.last = FALSE), 5), ]
  least_sure <- least_sure[!(least_sure$confidence >= 0.95) %in% TRUE, ]
  tables <- c("map", "estimates", "incremental", "contexts", "treatments")
  kept <- object[setdiff(names(object), tables)]
  structure(class = "crs_summary", c(
    list(rows = nrow(map), treatments = treatments, least_sure = least_sure), kept
  ))
}

print.crs_summary <- function(x, ...) {
  row <- if (length(x$scenario_variables)) "row" else "context"
  say(x$session, " (", x$state, if (nzchar(x$reason)) ": ", x$reason, ")")
  say(
    big(x$replications), " of ", big(x$budget), " replications, for ", big(x$rows), " ", row,
    if (x$rows > 1) "s", ". The ", if (x$goal == "maximize") "largest" else "smallest", " mean",
    if (length(x$objective)) paste(" of", x$objective), " is best."
  )
  if (length(x$overrides)) {
    values <- paste(names(x$overrides), "=", vapply(x$overrides, function(v) toString(big(v)), ""))
    say("Read under ", toString(values), ", and so not certified.")
  }
  cat("\n")
  for (line in headlines(x, x$rows)) say(line)

  cat(sprintf("\nEstimated probability of correct selection%s (no guarantee)\n", over_scenarios(x)))
  places <- c(paste("in the", c("average", "hardest"), row), sprintf("in every %s at once", row))
  cat(sprintf("  %7s %s\n", percent(x$pcs), places), sep = "")
  if (!isTRUE(x$reliable)) say("Unreliable: what the confidences assume is in doubt.")

  if (NROW(x$scenarios) > 1) {
    x$scenarios$pcs_expected <- percent(x$scenarios$pcs_expected)
    print_table("By scenario", x$scenarios, length(x$scenario_variables))
  }
  x$treatments$share_of_runs <- sprintf("%.0f%%", 100 * x$treatments$share_of_runs)
  print_table("Treatments", x$treatments)
  if (nrow(x$least_sure)) {
    x$least_sure$confidence <- percent(x$least_sure$confidence)
    variables <- match("best", names(x$least_sure)) - 1
    print_table(sprintf("The least sure %ss", row), x$least_sure, variables)
  }

  if (isTRUE(x$stop$tolerance > 0)) {
    cat("\n")
    say(stop_words(x, x$rows), if (length(x$stop$assumes)) " What the certificate assumes:")
    for (sentence in x$stop$assumes) say("- ", sentence)
  }
  for (at in seq_len(NROW(x$set_aside))) {
    say("Set aside: ", big(x$set_aside$runs[at]), " runs (", x$set_aside$reason[at], ").")
  }
  for (warning in x$warnings) say("Warning: ", warning)
  invisible(x)
}

# The expected loss and the gain over one treatment for all, as far as they are known.
headlines <- function(x, rows) {
  alone <- x$one_for_all
  at <- ""
  if (NROW(x$scenarios) > 1) {
    # The best single treatment can differ between scenarios, so the gain is that of the first.
    first <- x$scenarios[1, ]
    alone <- list(
      treatment = first$one_for_all, gain = first$gain, standard_error = first$gain_standard_error
    )
    at <- paste(" at", context_labels(first[seq_along(x$scenario_variables)]))
  }
  c(
    if (isTRUE(x$expected_loss >= 0)) {
      loss <- amount(x$expected_loss, 2)
      sprintf("Expected loss%s, against always choosing the best: %s", over_scenarios(x), loss)
    },
    if (isTRUE(is.finite(alone$gain)) && rows > max(NROW(x$scenarios), 1)) {
      paste0(
        "Gain over one treatment for all", at, " (", alone$treatment, "): ", amount(alone$gain),
        if (is.finite(alone$standard_error)) {
          paste(", with a standard error of", amount(alone$standard_error, 2))
        }
      )
    }
  )
}

over_scenarios <- function(x) {
  if (NROW(x$scenarios) > 1) sprintf(" over all %d scenarios", nrow(x$scenarios)) else ""
}

stop_words <- function(x, rows) {
  claim <- sprintf(
    "within %s of the best with %s%% confidence%s", big(x$stop$tolerance),
    format(100 * x$stop$confidence), if (identical(x$stop$scope, "each")) ", each by itself" else ""
  )
  if (x$certified) {
    return(paste0("Certified: every choice is ", claim, "."))
  }
  paste0(
    "Not certified: ", length(x$stop$open_rows), " of ", rows, " choices are not yet proven ",
    claim, ".", if (isTRUE(x$stop$replications_needed > 0)) {
      sprintf(" That may take %s more replications.", big(signif(x$stop$replications_needed, 2)))
    }
  )
}

say <- function(...) cat(strwrap(paste0(...), exdent = 2), sep = "\n")

# The first `variables` columns are the user's own values, and are not rounded.
print_table <- function(heading, rows, variables = 0) {
  rows[] <- Map(function(column, at) {
    if (!is.double(column)) column else if (at <= variables) value_labels(column) else amount(column)
  }, rows, seq_along(rows))
  if (length(heading)) cat("\n", heading, "\n", sep = "")
  print(rows, row.names = FALSE)
}

big <- function(number) format(number, big.mark = ",", scientific = FALSE, trim = TRUE)

# A few significant digits, but every digit before the point.
amount <- function(numbers, digits = 3) {
  vapply(numbers, FUN.VALUE = "", function(number) {
    is_extreme <- isTRUE(number != 0 && (abs(number) < 1e-6 || abs(number) >= 1e12))
    format(number, digits = digits, big.mark = ",", scientific = is_extreme)
  })
}

# Rounded down, so that no estimate reads as certainty or as a grade above its own.
percent <- function(share) {
  words <- sprintf("%.1f%%", floor(1000 * share + 1e-9) / 10)
  words[share > 0.999] <- ">99.9%"
  words[share < 0.001] <- "<0.1%"
  replace(words, is.na(share), "unknown")
}

value_labels <- function(values) {
  if (is.numeric(values)) trimws(formatC(values, digits = 7, format = "fg")) else paste(values)
}

context_labels <- function(contexts) {
  if (!ncol(contexts)) {
    return(rep("", nrow(contexts)))
  }
  parts <- Map(function(name, v) paste(name, "=", value_labels(v)), names(contexts), contexts)
  do.call(paste, c(unname(parts), sep = ", "))
}

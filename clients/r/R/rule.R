# The best short rule for a result. The program crs finds the tree; this side shows and applies it.

crs_rule <- function(result, depth = 2) {
  reply <- ask_crs("rule", list(message = message_of(result), depth = depth))
  found <- reply[["rule"]]
  chosen <- vapply(found$contexts, `[[`, "", "treatment")
  structure(class = "crs_rule", figure = reply$figure, list(
    sentences = gsub(" \u2264 ", " <= ", as.character(found$sentences), fixed = TRUE),
    tree = found[["rule"]],
    map = beside(as.list(result$contexts), list(treatment = chosen, best = result$map$best)),
    loss = as.numeric(found[["loss"]]),
    loss_by_depth = vapply(found$loss_by_depth, function(loss) c(loss, NA_real_)[1], 0),
    agreement = as.numeric(found$agreement),
    optimal = found$optimal,
    treatments = result$treatments,
    notes = as.character(reply$what_it_loses),
    warnings = vapply(found$warnings, in_r_terms, "")
  ))
}

print.crs_rule <- function(x, ...) {
  for (sentence in x$sentences) say(sentence)
  cat("\n")
  say(paste(x$notes, collapse = " "))
  for (warning in x$warnings) say("Warning: ", warning)
  invisible(x)
}

as.data.frame.crs_rule <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(x$map, row.names = row.names)
}

predict.crs_rule <- function(object, newdata, ...) {
  if (missing(newdata)) {
    return(object$map$treatment)
  }
  newdata <- as.data.frame(newdata, optional = TRUE)
  choose <- function(node) {
    if (is_leaf(node)) {
      return(rep(node$treatment, nrow(newdata)))
    }
    as.character(ifelse(answers_yes(node, newdata), choose(node$then), choose(node$otherwise)))
  }
  choose(object$tree)
}

is_leaf <- function(node) !is.null(node[["treatment"]])

# NA for a missing value, and for a label that the study never had.
answers_yes <- function(question, patients) {
  values <- patients[[question$variable]]
  if (is.null(values)) {
    refuse(sprintf("the rule asks about '%s', which `newdata` lacks", question$variable))
  }
  if (is.null(question$at_most)) {
    is_among <- function(labels) as.character(values) %in% vapply(labels, as.character, "")
    return(ifelse(is_among(question[["in"]]), TRUE, ifelse(is_among(question$others), FALSE, NA)))
  }
  if (!is.numeric(values) && !all(is.na(values))) {
    refuse(sprintf("'%s' must hold numbers, and is of class %s", question$variable, class(values)[1]))
  }
  values <= question$at_most
}

# A rule that an earlier release saved has no figure. This is what crs needs to lay one out.
rule_request <- function(rule) {
  list(
    tree = rule$tree, treatments = I(rule$treatments), best = I(unique(rule$map$best)),
    notes = I(unname(c(paste(rule$notes, collapse = " "), rule$warnings)))
  )
}

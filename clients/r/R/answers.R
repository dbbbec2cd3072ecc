# Calls a simulator, and checks what it returns.

LARGEST_OUTPUT <- 1e90 # the server refuses more, along with NaN
LONGEST_MESSAGE <- 4000
TREATMENT_COLUMNS <- "treatment|strategy|(^|[^a-z])arm|intervention|alternative"

# `simulate` as a function of one job, which is a list of `context`, `seed`, `parameters`, and
# either `treatment` or `treatments`. Arguments go by name if it uses ours, and else in order.
as_caller <- function(simulate, all_at_once) {
  usual <- c("context", if (!all_at_once) "treatment", "seed")
  ours <- c(usual, "parameters", if (all_at_once) "treatments")
  takes <- formals(args(simulate))
  needs <- setdiff(names(takes)[vapply(takes, identical, NA, quote(expr = ))], "...")
  by_name <- all(setdiff(usual, "seed") %in% names(takes)) && all(needs %in% ours) &&
    ("seed" %in% names(takes) || all(names(takes) %in% ours))
  in_order <- if (!by_name) usual
  named <- setdiff(intersect(ours, names(takes)), in_order)
  places <- setdiff(names(takes), named)
  has_places <- length(places) >= length(in_order) || "..." %in% places
  # With all treatments at once, a third argument would be left without its seed.
  is_short <- all_at_once && !all(needs %in% c(named, places[seq_along(in_order)]))
  if (!has_places || is_short) {
    refuse(sprintf(
      "the simulator takes (%s), and must take (%s)%s", toString(names(takes)), toString(usual),
      if (all_at_once) ", since the study has all_treatments_at_once" else ""
    ))
  }
  arguments <- lapply(c(in_order, named), function(name) call("[[", quote(job), name))
  names(arguments) <- c(rep("", length(in_order)), named)
  caller <- function(job) NULL
  body(caller) <- as.call(c(quote(simulate), arguments))
  caller
}

# One replication's answer in its plain form: a number, or lists of them by treatment and output,
# in the study's order. Names that the study does not know are passed over.
checked_answer <- function(caller, job, outputs) {
  answer <- withCallingHandlers(caller(job), warning = refuse_overflow)
  treatments <- job[["treatments"]]
  if (is.null(treatments)) {
    return(of_treatment(answer, outputs, ""))
  }
  answer <- by_treatment(answer, treatments, outputs)
  require_names(answer, treatments, "treatment", "")
  sapply(treatments, simplify = FALSE, function(name) {
    of_treatment(answer[[name]], outputs, sprintf(" for treatment '%s'", name))
  })
}

# The same, or the message of its failure.
attempt <- function(caller, job, outputs) {
  tryCatch(checked_answer(caller, job, outputs), error = function(error) {
    substr(as_utf8(toString(conditionMessage(error))), 1, LONGEST_MESSAGE)
  })
}

# R only warns, and an `na.rm = TRUE` further on would turn the NA into a plausible wrong output.
refuse_overflow <- function(warning) {
  if (conditionMessage(warning)[1] == gettext("NAs produced by integer overflow", domain = "R")) {
    stop(
      "integer overflow in ", deparse(conditionCall(warning), nlines = 1),
      ": use as.numeric() on one of these, or write the study's 60000 as 60000.0"
    )
  }
}

# A matrix or data frame names the treatments in a column, in its row names, or above.
by_treatment <- function(answer, treatments, outputs) {
  if (length(dim(answer)) != 2) {
    is_by_output <- is.list(answer) && !any(names(answer) %in% treatments)
    return(if (is_by_output) turned(answer, treatments) else answer)
  }
  # The numbers that R gives to rows are no names.
  is_numbered <- is.data.frame(answer) && is.integer(attr(answer, "row.names"))
  row_names <- if (!is_numbered) rownames(answer)
  table <- as.list(as.data.frame(if (is.matrix(answer)) unclass(answer) else answer))
  label <- label_column(table, treatments, outputs, row_names)
  if (is.na(label) && !any(row_names %in% treatments) && any(colnames(answer) %in% treatments)) {
    return(by_treatment(t(answer), treatments, outputs))
  }
  labels <- if (is.na(label)) rownames(answer) else spelt(table[[label]], treatments)
  table <- table[setdiff(seq_along(table), label)]
  rows <- lapply(seq_along(labels), function(row) {
    cells <- lapply(table, `[[`, row)
    if (is.null(colnames(answer))) unname(cells) else cells
  })
  structure(rows, names = labels)
}

# One of text before one of numbers, and one that is called so before the others. NA if none fits,
# or if the `row_names` come first.
label_column <- function(table, treatments, outputs, row_names) {
  has_row_names <- any(row_names %in% treatments)
  labels <- c(lapply(table, spelt, treatments), list(row_names))
  places <- c(sprintf("under '%s'", names(table)), "in its row names")
  fits <- vapply(labels, function(cells) any(cells %in% treatments), NA) &
    c(!names(table) %in% c(outputs, treatments) & length(table) > 1, TRUE)
  is_whole <- fits & vapply(labels, function(cells) all(treatments %in% cells), NA)
  texts <- which(c(!vapply(table, is.numeric, NA), TRUE))
  called_so <- lapply(
    sprintf(c("^(%s)$", "%s"), TREATMENT_COLUMNS), grep, names(table), ignore.case = TRUE
  )
  ranks <- c(
    lapply(called_so, intersect, texts), list(texts), called_so,
    list(if (is_whole[1]) seq_along(table) else 1)
  )
  if (has_row_names) ranks <- ranks[1:3]
  found <- Filter(function(at) fits[at], unname(unlist(ranks)))
  rivals <- Find(length, lapply(ranks, function(rank) rank[is_whole[rank]]))
  for (at in rivals[-1]) {
    if (!identical(match(treatments, labels[[at]]), match(treatments, labels[[rivals[1]]]))) {
      stop(
        "the simulator's table names its rows in one order ", places[rivals[1]],
        ", and in another ", places[at], ": give the right names in a column called 'treatment'"
      )
    }
  }
  for (at in if (!length(found)) which(is_whole)) {
    if (!identical(labels[[at]], as.character(seq_along(labels[[at]])))) {
      stop(
        "the simulator's table has numbers under '", names(table)[at], "' that could name its ",
        "treatments: if they do, call that column 'treatment', and if not, add such a column"
      )
    }
  }
  match(c(rivals, found, NA)[1], seq_along(table))
}

# The names that some cells stand for, as 100000 does for "100000".
spelt <- function(cells, treatments) {
  if (!is.numeric(cells)) {
    return(as.character(cells))
  }
  named <- treatments[match(cells, suppressWarnings(as.numeric(treatments)), incomparables = NA)]
  ifelse(is.na(named), as.character(cells), named)
}

# list(cost = c(a = 1, b = 2)) as list(a = list(cost = 1), b = list(cost = 2)).
turned <- function(answer, treatments) {
  parts <- Filter(function(part) any(names(part) %in% treatments), answer)
  if (!length(parts)) {
    return(answer)
  }
  for (part in parts) require_names(part, intersect(treatments, names(part)), "treatment", "")
  sapply(unique(unlist(lapply(parts, names))), simplify = FALSE, function(name) {
    lapply(Filter(function(part) name %in% names(part), parts), `[[`, name)
  })
}

of_treatment <- function(answer, outputs, where) {
  if (is.matrix(answer) && length(outputs) > 1) answer <- drop(answer)
  # A lone number often has a name by accident, as from quantile().
  is_named <- !is.null(names(answer)) && (is.list(answer) || length(answer) > 1)
  if (length(outputs) > 1 || (length(outputs) == 1 && is_named)) {
    require_names(answer, outputs, "output", where)
    return(sapply(outputs, simplify = FALSE, function(name) {
      as_number(answer[[name]], sprintf(" as '%s'%s", name, where))
    }))
  }
  if (length(answer) > 1 && !is.null(names(answer))) {
    stop(
      "the simulator returned the named values ", listed(names(answer)), where, ", and the study ",
      "expects one number: list them as `outputs` in the study, with an `objective` (or set ",
      "`all_treatments_at_once`, if they are its treatments)"
    )
  }
  number <- as_number(if (is.list(answer) && length(answer) == 1) answer[[1]] else answer, where)
  if (length(outputs)) structure(list(number), names = outputs) else number
}

require_names <- function(answer, wanted, kind, where) {
  given <- names(answer)
  if (is.null(given)) {
    stop(
      "the simulator returned ", deparse(answer, nlines = 1), where,
      ", and the study expects a value for each ", kind, " by name: ", listed(wanted)
    )
  }
  for (name in intersect(given[duplicated(given)], wanted)) {
    stop("the simulator gave the ", kind, " '", name, "' more than once", where)
  }
  for (name in setdiff(wanted, given)) {
    spare <- setdiff(given, c(wanted, "", NA))
    distances <- utils::adist(name, spare, ignore.case = TRUE)
    # c(cost = x) is named "cost.a" where x has the name "a".
    joined <- spare[startsWith(spare, paste0(name, "."))]
    hint <- if (length(joined)) {
      sprintf("it gave '%s', so use list() in place of c()", joined[1])
    } else if (any(2 * distances <= nchar(name))) {
      sprintf("is '%s' a misspelling?", spare[which.min(distances)])
    } else {
      paste("it gave", listed(given))
    }
    stop("the simulator gave no ", kind, " '", name, "'", where, ": ", hint)
  }
}

as_number <- function(value, where) {
  is_number <- is.numeric(value) || is.logical(value)
  if (is_number && length(value) > 1) {
    stop(
      "the simulator returned ", length(value), " values", where, " in place of one number: if ",
      "they are patients, return their mean, and if they are different things, return them by ",
      "name and list them as `outputs` in the study"
    )
  }
  if (!is_number || !length(value)) {
    stop("the simulator returned ", deparse(value, nlines = 1), where, ", not a number")
  }
  value <- as.double(value)
  if (!isTRUE(abs(value) <= LARGEST_OUTPUT)) stop("the simulator returned ", value, where)
  value
}

listed <- function(names) {
  toString(c(sprintf("'%s'", utils::head(names, 12)), if (length(names) > 12) "..."))
}

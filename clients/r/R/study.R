# A study as R users write one, or as their editor saved it, turned into the text of a study file.

study_json <- function(study) {
  study[["simulator"]] <- NULL
  study[["interpreter"]] <- NULL
  study[["treatments"]] <- as_treatments(study[["treatments"]])
  study[["weights"]] <- in_contexts_order(study[["weights"]], study[["contexts"]])
  for (key in intersect(c("contexts", "scenarios"), names(study))) {
    study[[key]] <- as_grid_or_rows(study[[key]])
  }
  for (key in intersect(c("outputs", "weights"), names(study))) {
    study[[key]] <- if (length(study[[key]])) I(unname(study[[key]]))
  }
  if ("treatment" %in% names(study[["exclude"]]) && !is.data.frame(study[["exclude"]])) {
    study[["exclude"]] <- list(study[["exclude"]])
  }
  if (is_plain_list(study[["exclude"]])) {
    study[["exclude"]] <- lapply(study[["exclude"]], in_contexts_terms, originals_of(study)$context)
  }
  # What reaches a simulator keeps its type: as an integer, 60000 would overflow when squared.
  for (key in intersect(c("contexts", "treatments"), names(study))) {
    study[[key]] <- as_json(study[[key]], typed = TRUE)
  }
  as_json(study)
}

# A condition means what it does in R, so that a week finds a context of seven days.
in_contexts_terms <- function(rule, known) {
  where <- if (is.list(rule)) rule[["where"]]
  if (!is.list(where) || !length(names(where))) {
    return(rule)
  }
  rule$where <- Map(where, names(where), f = function(wanted, name) {
    if (is.null(wanted)) refuse(sprintf("an exclusion has %s = NULL, which no context has", name))
    own <- known[[name]]$values
    if (!is_classed(wanted) || is.factor(wanted) || !inherits(own, class(wanted)[1])) {
      return(wanted)
    }
    # R warns of two time zones, and compares the instants all the same.
    rows <- lapply(seq_along(wanted), function(at) suppressWarnings(which(own == wanted[at])))
    for (at in which(!lengths(rows))) {
      refuse(sprintf("an exclusion has %s = %s, which no context has", name, format(wanted[at])))
    }
    own[unlist(rows)]
  })
  rule
}

# Names, a data frame, or each treatment's parameters under its name.
as_treatments <- function(treatments) {
  if (is.atomic(treatments) && length(treatments)) {
    return(I(unname(treatments)))
  }
  if (is.data.frame(treatments)) {
    return(list2DF(as_columns(treatments)))
  }
  if (is.null(names(treatments))) {
    return(treatments)
  }
  unname(Map(function(name, parameters) {
    c(list(name = name), if (length(parameters)) list(parameters = as.list(parameters)))
  }, names(treatments), treatments))
}

as_grid_or_rows <- function(table) {
  if (is.matrix(table)) table <- as.data.frame(table)
  if (is.null(names(table))) {
    return(table)
  }
  if (is.data.frame(table)) list2DF(as_columns(table)) else as_columns(table)
}

# Named weights go by their names: the values of the one variable, or else the rows' names.
in_contexts_order <- function(weights, contexts) {
  if (length(dim(weights)) > 1 && sum(dim(weights) > 1) > 1) {
    refuse("`weights` is a table: give the contexts as rows, with a column `weight`")
  }
  labels <- names(weights)
  varied <- if (!is.null(names(contexts))) Filter(function(x) length(unique(x)) > 1, as.list(contexts))
  rows <- rownames(contexts)
  # The rows' numbers may be some of the names by chance.
  if (is.integer(attr(contexts, "row.names")) && !setequal(labels, rows)) rows <- NULL
  readings <- list(if (length(varied) == 1) as.character(varied[[1]]), rows)
  for (wanted in Filter(function(each) any(labels %in% each), readings)) {
    if (anyDuplicated(labels) || !setequal(labels, wanted)) {
      refuse("the names of `weights` match only some of the contexts: name each one once, or none")
    }
    return(as.vector(weights[wanted]))
  }
  weights
}

# Takes UTF-8 and UTF-16, and else Windows-1252, with a warning since that is a guess.
read_text <- function(path) {
  if (length(path) != 1 || !file.exists(path) || dir.exists(path)) {
    refuse(paste("there is no study file", toString(path)))
  }
  bytes <- readBin(path, "raw", file.size(path))
  mark <- paste(bytes[1:2], collapse = "")
  encoding <- switch(mark, fffe = "UTF-16LE", feff = "UTF-16BE", "UTF-8")
  if (encoding == "UTF-8" && any(bytes == 0)) refuse(paste(path, "is not a text file"))
  is_guess <- encoding == "UTF-8" && !validUTF8(rawToChar(bytes))
  text <- iconv(list(bytes), if (is_guess) "CP1252" else encoding, "UTF-8")
  if (is.na(text) || (is_guess && has_utf8_letters(bytes))) {
    refuse(paste("the encoding of", path, "is not clear: save the file as UTF-8"))
  }
  if (is_guess) {
    example <- regmatches(text, regexpr("[^\r\n]*[^\001-\177][^\r\n]*", text))
    warning(
      path, " is not UTF-8, and was read as Windows-1252, in which it says: ", example,
      "\nIf that is wrong, save the file as UTF-8.",
      call. = FALSE
    )
  }
  text
}

# An accented letter of UTF-8 in a file that is not UTF-8 means that two editors have saved it.
has_utf8_letters <- function(bytes) {
  grepl("\\xc3[\\x80-\\xbf]", rawToChar(bytes), perl = TRUE, useBytes = TRUE)
}

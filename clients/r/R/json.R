# R's values to and from the protocol's JSON, with every double exact.

# Some classes, such as numeric_version, are lists inside, and yet each item is of that class again.
is_container <- function(x) {
  if (!is.object(x) || !is.list(x) || !length(x)) {
    return(is.list(x))
  }
  own <- setdiff(oldClass(x), c("AsIs", "data.frame"))
  !(length(own) && identical(oldClass(x[[1]]), own))
}

# A vector of one is a bare value, unless it is wrapped in I(). A data frame is a list of rows.
# jsonlite's own writer keeps 15 digits at most, and a double needs 17.
# With `typed`, a whole double is written 60000.0, so that it comes back as a double.
to_json <- function(x, typed = FALSE) {
  if (inherits(x, "json")) {
    return(unclass(x))
  }
  for (name in names(x)[duplicated(names(x)) & nzchar(names(x))]) {
    refuse(sprintf("the name '%s' is given more than once", name))
  }
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (is.data.frame(x)) {
    return(rows_json(x, typed))
  }
  if (is_container(x)) {
    x <- x[!vapply(x, is.null, NA)]
    items <- vapply(x, to_json, "", typed)
  } else {
    items <- scalars_json(x, typed)
  }
  if (!is_container(x) && length(x) == 1 && is.null(names(x)) && !inherits(x, "AsIs")) {
    items
  } else if (is.null(names(x))) {
    paste0("[", paste(items, collapse = ","), "]")
  } else {
    paste0("{", paste(scalars_json(names(x)), items, sep = ":", collapse = ","), "}")
  }
}

# JSON that to_json() passes on as it is.
as_json <- function(x, typed = FALSE) structure(to_json(x, typed), class = "json")

rows_json <- function(frame, typed) {
  if (!nrow(frame) || !ncol(frame)) {
    return("[]")
  }
  fields <- Map(function(name, column) {
    if (is_container(column)) {
      return(paste0(name, ":", vapply(column, to_json, "", typed)))
    }
    paste0(name, ":", scalars_json(column, typed))
  }, scalars_json(names(frame)), frame)
  paste0("[", paste0("{", do.call(paste, c(unname(fields), sep = ",")), "}", collapse = ","), "]")
}

scalars_json <- function(x, typed = FALSE) {
  if (is.numeric(x)) {
    text <- sprintf("%.17g", as.double(x))
    pointed <- if (typed && is.double(x)) !grepl("[.e]", text) else text == "-0"
    text[pointed] <- paste0(text[pointed], ".0")
    return(replace(text, !is.finite(x), "null"))
  }
  if (is.logical(x)) {
    return(replace(tolower(x), is.na(x), "null"))
  }
  text <- as_utf8(as.character(x))
  quoted <- sprintf('"%s"', text)
  odd <- grepl('[\\x01-\\x1f"\\\\]', text, perl = TRUE)
  quoted[odd] <- vapply(text[odd], jsonlite::toJSON, "", auto_unbox = TRUE)
  replace(quoted, is.na(x) | is.na(text), "null") # A factor may have NA for a level.
}

# Batch jobs often run in the C locale, where R leaves a script's UTF-8 unmarked.
as_utf8 <- function(text) {
  convert <- Encoding(text) == "latin1" | !validUTF8(text)
  text[convert] <- enc2utf8(text[convert])
  iconv(text, "UTF-8", "UTF-8", sub = "?")
}

# The message keeps its own text, so that a result can be sent back exactly as it came.
from_json <- function(bytes) {
  text <- rawToChar(bytes)
  Encoding(text) <- "UTF-8"
  structure(jsonlite::parse_json(text), text = text)
}

as_fields <- function(values) {
  lapply(names(values), function(name) list(name = name, value = as_value(values[[name]])))
}

as_value <- function(value) {
  if (length(value) != 1) {
    return(list(list = list(values = lapply(unname(value), as_value))))
  }
  if (is.numeric(value)) list(real = unname(value)) else list(text = as.character(value))
}

# 64-bit integers and NaN arrive as text.
read_numbers <- function(items) vapply(items, as.numeric, 0)

read_fields <- function(fields) {
  values <- lapply(fields, function(field) read_value(field$value))
  structure(values, names = vapply(fields, `[[`, "", "name"))
}

read_value <- function(value) {
  held <- value[[1]]
  switch(names(value),
    integer = {
      number <- as.numeric(held)
      if (abs(number) <= .Machine$integer.max) as.integer(number) else number
    },
    real = as.numeric(held),
    list = simplify(lapply(held$values, read_value)),
    record = read_fields(held$fields),
    held
  )
}

# Bare values of one kind make a vector.
simplify <- function(items) {
  modes <- unique(vapply(items, mode, ""))
  if (length(modes) == 1 && modes != "list" && all(lengths(items) == 1)) unlist(items) else items
}

# A study travels as numbers, text and booleans. Whatever had more meaning than that, such as an
# ordered factor, a date or a unit, is put back before the simulator sees it.

# A factor with no order is its label, which switch() and [[ ]] then take as a name.
has_more_meaning <- function(value) {
  if (is_plain_list(value)) {
    return(any(vapply(value, has_more_meaning, NA)))
  }
  is_classed(value) || is.complex(value) || is.raw(value) || length(dim(value)) > 1
}

is_classed <- function(value) length(setdiff(oldClass(value), c("AsIs", "factor"))) > 0

is_plain_list <- function(value) is.list(value) && !is_classed(value) && is.null(dim(value))

# One value a row, with none of the wrappings that a data frame allows.
as_column <- function(column, name) {
  if (inherits(column, "POSIXlt")) column <- as.POSIXct(column)
  if (is.data.frame(column) || prod(dim(column)[-1]) != 1) {
    refuse(sprintf("'%s' holds a table: give each of its columns a name of its own", name))
  }
  if (!is.null(dim(column))) column <- as.vector(column)
  if (inherits(column, "AsIs")) oldClass(column) <- setdiff(oldClass(column), "AsIs")
  unname(column)
}

as_columns <- function(table) Map(as_column, table, names(table))

# What `with_originals` needs of a study.
originals_of <- function(study) {
  contexts <- as_grid_or_rows(study[["contexts"]])
  if (is.list(contexts) && is.null(names(contexts)) && length(contexts)) {
    contexts <- sapply(names(contexts[[1]]), simplify = FALSE, function(name) {
      lapply(contexts, `[[`, name)
    })
  }
  columns <- Filter(has_more_meaning, as.list(contexts))
  list(
    context = Map(by_plain_value, columns, names(columns)),
    parameters = Filter(has_more_meaning, parameters_of(study[["treatments"]]))
  )
}

by_plain_value <- function(column, name) {
  keys <- if (is_container(column)) vapply(column, to_json, "") else scalars_json(column)
  if (sum(!duplicated(keys)) < sum(!duplicated(column))) {
    refuse(sprintf(
      "'%s' has values that differ by less than they print: give it as numbers or text", name
    ))
  }
  list(keys = unique(keys), values = column[!duplicated(keys)])
}

parameters_of <- function(treatments) {
  treatments <- as_treatments(treatments)
  if (is.data.frame(treatments)) {
    treatments <- lapply(seq_len(nrow(treatments)), function(row) lapply(treatments, cell, row))
  }
  named <- Filter(function(each) is.list(each) && length(each[["name"]]) == 1, as.list(treatments))
  structure(
    lapply(named, function(each) if (is.null(each[["parameters"]])) each else each[["parameters"]]),
    names = vapply(named, function(each) as_utf8(as.character(each[["name"]])), "")
  )
}

cell <- function(column, row) if (is.list(column)) column[[row]] else column[row]

# The same caller, whose job first gets its values back.
with_originals <- function(caller, originals) {
  force(caller)
  if (!length(unlist(originals, recursive = FALSE))) {
    return(caller)
  }
  variables <- as_utf8(as.character(names(originals$context)))
  function(job) {
    for (at in which(variables %in% names(job$context))) {
      known <- originals$context[[at]]
      row <- match(to_json(job$context[[variables[at]]]), known$keys)
      if (!is.na(row)) job$context[[variables[at]]] <- cell(known$values, row)
    }
    own <- originals$parameters
    if (is.null(job[["treatments"]])) own <- own[[job[["treatment"]]]]
    job$parameters <- restored(job$parameters, own)
    caller(job)
  }
}

restored <- function(plain, original) {
  if (!has_more_meaning(original)) {
    return(plain)
  }
  if (!is_plain_list(original) || is.null(names(plain))) {
    return(original)
  }
  for (name in intersect(names(plain), names(original))) {
    plain[[name]] <- restored(plain[[name]], original[[name]])
  }
  plain
}

# R takes a factor for its position there, and only switch() says so.
warn_of_lookups <- function(functions, originals) {
  ordered <- names(Filter(function(known) is.ordered(known$values), originals$context))
  for (name in intersect(ordered, unlist(lapply(functions, function(f) selectors_in(body(f)))))) {
    warning(
      "the simulator looks something up by the ordered factor '", name, "', which R does by the ",
      "level's position and not by its name. For the name, write as.character(context$", name, ")",
      call. = FALSE
    )
  }
}

# The names that stand alone in a subscript, or first in a switch(), as x, a$x or a[["x"]].
selectors_in <- function(code) {
  if (!is.call(code)) {
    return(NULL)
  }
  parts <- as.list(code)
  places <- switch(deparse(parts[[1]])[1], "[" = , "[[" = -(1:2), switch = 2, 0)
  own <- lapply(parts[places], function(part) {
    is_element <- is.call(part) && deparse(part[[1]])[1] %in% c("$", "[[")
    if (is_element) words_in(part[[3]]) else if (is.name(part)) as.character(part)
  })
  unlist(c(own, lapply(parts, selectors_in)), use.names = FALSE)
}

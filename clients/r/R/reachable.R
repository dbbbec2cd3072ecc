# Finds the user's own objects that a simulator may use.

S3_GROUPS <- c("Ops", "Math", "Summary", "Complex", "matrixOps")
# A population of objects has the same few methods many times over.
MOST_ENVIRONMENTS_SEARCHED <- 100

# The user's own objects that some functions name, directly or through each other.
reachable <- function(queue) {
  found <- own_methods()
  queue <- c(queue, found)
  seen <- list()
  places <- new.env()
  while (length(queue)) {
    item <- queue[[1]]
    queue <- queue[-1]
    if (is.list(item)) queue <- c(queue, Filter(is.recursive, unname(as.list(unclass(item)))))
    if (isS4(item) && !is.function(item)) queue <- c(queue, list(slots_of(item)))
    if (length(places) < MOST_ENVIRONMENTS_SEARCHED && is_first_visit(item, places)) {
      queue <- c(queue, list(contents_of(item)))
    }
    if (typeof(item) != "closure" || any(vapply(seen, identical, NA, item))) next
    seen <- c(seen, item)
    for (name in unique(words_of(list(item)))) {
      value <- own_value(name, environment(item))
      if (length(value) && !identical(found[name], value)) {
        found <- c(found, value)
        queue <- c(queue, value)
      }
    }
  }
  found
}

# No code names a method, and any may be reached by dispatch, so all of the user's count.
own_methods <- function() {
  home <- globalenv()
  is_method <- function(name) {
    generics <- substring(name, 1, gregexpr(".", name, fixed = TRUE)[[1]] - 1)
    is_generic <- function(each) each %in% S3_GROUPS || exists(each, home, mode = "function")
    any(vapply(generics[nzchar(generics)], is_generic, NA)) && is.function(home[[name]])
  }
  names <- sort(names(home), method = "radix")
  s3 <- mget(Filter(is_method, names), home)
  # R keeps S4's tables of methods, and the definitions of classes, under these names.
  classes <- mget(names[startsWith(names, ".__C__")], home)
  tables <- c(
    mget(names[startsWith(names, ".__T__")], home),
    Filter(is.environment, lapply(classes, attr, "refMethods"))
  )
  c(s3, unlist(lapply(tables, own_functions_in)), unlist(registered_methods()))
}

# By the package that has their generic.
registered_methods <- function() {
  packages <- sort(loadedNamespaces(), method = "radix")
  Filter(length, sapply(packages, simplify = FALSE, function(package) {
    table <- s3_table_of(package)
    # A package's own methods are promises, which would load its code if they were looked at.
    is_given <- function(name) is.function(eval(call("substitute", as.name(name), table)))
    own_functions_in(list2env(mget(Filter(is_given, as.character(names(table))), table)))
  }))
}

s3_table_of <- function(package) {
  get0(".__S3MethodsTable__.", asNamespace(package), inherits = FALSE, ifnotfound = new.env())
}

own_functions_in <- function(place) {
  is_own <- function(value) typeof(value) == "closure" && !isNamespace(topenv(environment(value)))
  Filter(is_own, contents_of(place))
}

words_of <- function(functions) {
  unlist(lapply(functions, function(each) c(words_in(formals(each)), words_in(body(each)))))
}

# Names, and text too, for the sake of get("name").
words_in <- function(code) {
  if (is.call(code) || is.pairlist(code)) {
    return(unlist(lapply(as.list(code), words_in), use.names = FALSE))
  }
  if (is.name(code) || is.character(code)) {
    Filter(function(word) isTRUE(nchar(word, "bytes") %in% 1:256), as.character(code))
  }
}

# The value under its name, unless it belongs to a package or does not exist.
own_value <- function(name, place) {
  while (!identical(place, emptyenv()) && !exists(name, place, inherits = FALSE)) {
    place <- parent.env(place)
  }
  is_own <- !nzchar(environmentName(place)) || identical(place, globalenv()) ||
    (environmentName(place) %in% search() && !startsWith(environmentName(place), "package:"))
  if (is_own && name != "...") {
    tryCatch(structure(list(get(name, place)), names = name), error = function(error) NULL)
  }
}

# Whether it is an environment of the user's own that `seen` does not have yet. It then has.
is_first_visit <- function(place, seen) {
  is_own <- typeof(place) == "environment" && !isNamespace(place) && !inherits(place, "srcfile") &&
    !environmentName(place) %in% c("R_GlobalEnv", "base", "R_EmptyEnv", search())
  is_own && is.null(seen[[format.default(place)]]) && (seen[[format.default(place)]] <- TRUE)
}

# Less what is computed on demand, or cannot be had.
contents_of <- function(place) {
  names <- Filter(function(name) !bindingIsActive(name, place), sort(names(place), method = "radix"))
  values <- lapply(names, function(name) tryCatch(get(name, place), error = function(error) NULL))
  structure(values, names = names)
}

# An object of a reference class has its fields in a slot. A class's own definition is left out.
slots_of <- function(object) if (!methods::is(object, "classRepresentation")) attributes(object)

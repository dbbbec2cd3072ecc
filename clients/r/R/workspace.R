# Carries a simulator to other R processes, with what it needs of this session. Windows has no
# fork, so all platforms do it this way.

# A larger object goes along only if the simulator's code names it.
LARGE_BYTES <- 20e6
# These say how this session interacts with its user.
SESSION_OPTIONS <- c("echo", "error", "warning.expression")
# Code that has one of these may use any global variable, by a name that it computes.
COMPUTING_NAMES <- c("get", "get0", "mget", "eval", "globalenv", ".GlobalEnv")

# Writes the files of a worker, and returns what the server needs to start one.
# `named` are the objects that the simulator's code names.
save_workspace <- function(simulate, setup, named, study, originals, folder) {
  attached <- grep("^(package:|tools:|Autoloads$|[.])", search(), invert = TRUE, value = TRUE)
  objects <- lapply(c(rev(attached), ".GlobalEnv"), function(place) {
    found <- as.list(as.environment(place), all.names = TRUE)
    found[names(found) %in% named | vapply(found, utils::object.size, 0) < LARGE_BYTES]
  })
  settings <- list(
    packages = rev(.packages()), libraries = libraries_in_use(loadedNamespaces()),
    namespaces = loadedNamespaces(),
    generator = RNGkind(), collation = Sys.getlocale("LC_COLLATE")
  )
  file <- file.path(folder, "workspace.rds")
  connection <- file(file, "wb")
  on.exit(close(connection))
  saveRDS(settings, connection)
  saveRDS(file = connection, list(
    methods = registered_methods(),
    objects = do.call(c, objects), simulate = simulate, setup = setup, originals = originals,
    options = options()[setdiff(names(options()), SESSION_OPTIONS)],
    outputs = as.character(study[["outputs"]]), at_once = isTRUE(study[["all_treatments_at_once"]])
  ))
  list(CRS_R_WORKSPACE = file, CRS_R_LIBRARY = libraries_in_use()[1])
}

# Returns the simulator, which takes and gives in a worker just what it would in the session.
# The settings come first, since the objects may need their packages in order to be read.
load_workspace <- function(file) {
  connection <- file(file, "rb")
  on.exit(close(connection))
  settings <- readRDS(connection)
  .libPaths(settings$libraries)
  for (package in setdiff(settings$packages, .packages())) {
    suppressPackageStartupMessages(attachNamespace(package))
  }
  for (package in settings$namespaces) requireNamespace(package, quietly = TRUE) # for its methods
  suppressWarnings(do.call(RNGkind, as.list(settings$generator)))
  Sys.setlocale("LC_COLLATE", settings$collation)
  saved <- readRDS(connection)
  if (isNamespaceLoaded("data.table")) saved <- with_spare_columns(saved)
  options(saved$options)
  for (at in seq_along(saved$objects)) {
    list2env(saved$objects[at], globalenv())
  }
  for (package in names(saved$methods)) list2env(saved$methods[[package]], s3_table_of(package))
  methods::cacheMetaData(globalenv()) # S4 classes and methods
  if (!is.null(saved$setup)) saved$setup()
  caller <- with_originals(as_caller(saved$simulate, saved$at_once), saved$originals)
  answer <- function(...) checked_answer(caller, list(...), saved$outputs)
  if (saved$at_once) {
    function(context, seed, parameters, treatments) {
      answer(context = context, seed = seed, parameters = parameters, treatments = treatments)
    }
  } else {
    function(context, treatment, seed, parameters) {
      answer(context = context, seed = seed, parameters = parameters, treatment = treatment)
    }
  }
}

# A data.table that was read from a file has no spare slots for columns, and so loses changes by reference.
with_spare_columns <- function(object, seen = new.env()) {
  place <- if (is.function(object)) environment(object) else object
  if (inherits(object, "data.table")) {
    object <- getExportedValue("data.table", "setalloccol")(object)
  } else if (is.list(object) && !is.object(object)) {
    for (at in which(vapply(object, is.recursive, NA))) {
      object[[at]] <- with_spare_columns(object[[at]], seen)
    }
  } else if (is_first_visit(place, seen)) {
    values <- Filter(is.recursive, contents_of(place))
    for (name in Filter(function(name) !bindingIsLocked(name, place), names(values))) {
      assign(name, with_spare_columns(values[[name]], seen), place)
    }
  }
  object
}

# The files that hold the call and the simulator's code, so that no run reads them.
scripts_of <- function(simulate) {
  script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
  files <- c(gsub("~+~", " ", script, fixed = TRUE), utils::getSrcFilename(simulate, TRUE))
  normalizePath(files[file.exists(files)], "/")
}

# The file that a worker loads. It quotes the simulator's code and a digest of its data, so that
# it changes when they do.
write_source <- function(objects, folder) {
  words <- words_of(Filter(is.function, objects))
  objects <- c(objects, options()[intersect(names(options()), words)])
  if (any(COMPUTING_NAMES %in% words)) {
    is_input <- function(object) !inherits(object, c("crs_result", "crs_client"))
    globals <- Filter(is_input, contents_of(globalenv()))
    objects <- c(objects, globals[names(globals) != ".Random.seed"])
  }
  seen <- new.env()
  # Compiled code and addresses differ between sessions, and what an environment holds does not.
  lasting <- function(object) {
    if (is.function(object)) {
      deparse(object)
    } else if (is_first_visit(object, seen)) {
      lapply(contents_of(object), lasting)
    } else if (isS4(object)) {
      list(if (is.atomic(object)) as.vector(object), lapply(slots_of(object), lasting))
    } else if (is.list(object) && !is.data.frame(object)) {
      list(attributes(object), lapply(unclass(object), lasting))
    } else {
      object
    }
  }
  describe <- function(object) {
    if (is.function(object)) {
      return(deparse(object))
    }
    scratch <- tempfile(tmpdir = folder)
    on.exit(unlink(scratch))
    # An object that is too deep to read counts as changed.
    form <- tryCatch(lasting(object), error = function(error) scratch)
    saveRDS(form, scratch, compress = FALSE, version = 2, refhook = function(environment) "")
    c(tools::md5sum(scratch), if (is.character(object) && length(object) <= 100) object)
  }
  parts <- lapply(objects, describe)
  file <- file.path(folder, "crs_select.R")
  writeLines(useBytes = TRUE, con = file, c(
    encodeString(iconv(as_utf8(unlist(parts)), "UTF-8", "ASCII", sub = "byte"), quote = '"'),
    'loadNamespace("crsclient", c(Sys.getenv("CRS_R_LIBRARY"), .libPaths()))',
    'crs_select_simulate <- crsclient:::load_workspace(Sys.getenv("CRS_R_WORKSPACE"))'
  ))
  file
}

# Whether the simulator leans on what lives only in this process: compiled code that was loaded by
# hand, a connection, or a package that devtools loaded and that is not installed.
is_rooted <- function(simulate, used) {
  # A data.table has a pointer that it makes anew.
  objects <- Filter(Negate(is.data.frame), c(simulate, used))
  has_pointer <- FALSE
  saveRDS(objects, nullfile(), compress = FALSE, refhook = function(reference) {
    has_pointer <<- has_pointer || typeof(reference) == "externalptr"
    NULL
  })
  words <- words_of(Filter(is.function, objects))
  is_draft <- function(package) exists(".__DEVTOOLS__", asNamespace(package), inherits = FALSE)
  has_pointer || any(words %in% c(".C", ".Call", ".External", ".Fortran")) ||
    any(vapply(loadedNamespaces(), is_draft, NA))
}

# Runs the simulator in the user's own session: in place of workers, or to compare with them.

# Returns `answer`, which takes a message of jobs, and `tidy`, which undoes the runs of a trial.
new_session_worker <- function(caller, setup, functions, show_output) {
  stage <- "new"
  undo_trial <- function() NULL
  begin <- function(wanted, folder = NULL) {
    if (stage == wanted) {
      return()
    }
    undo_trial()
    undo_trial <<- if (wanted == "trial") remember_session() else function() NULL
    if (!is.null(folder)) setwd(folder)
    if (!is.null(setup)) setup()
    stage <<- wanted
  }
  try_out <- function(message) {
    if ("closeAllConnections" %in% words_of(functions)) stop("it would close this session's link")
    if (!show_output) {
      sinks <- sink.number()
      sink(nullfile())
      on.exit(while (sink.number() > sinks) sink())
    }
    begin("trial", message$folder)
    on.exit(setTimeLimit(), add = TRUE)
    if (!is.null(message$timeout)) setTimeLimit(elapsed = message$timeout)
    simulate_jobs(message, caller)
  }
  answer <- function(message) {
    if (!isTRUE(message$is_trial)) {
      begin("work")
      return(simulate_jobs(message, caller))
    }
    tryCatch(suppressWarnings(suppressMessages(try_out(message))), error = function(error) {
      list(toString(conditionMessage(error)))
    })
  }
  list(answer = answer, tidy = function() undo_trial())
}

# A chunk that turns out slow is cut short, so that what is done gets saved.
simulate_jobs <- function(message, caller) {
  outputs <- as.character(message$outputs)
  outcomes <- list()
  seconds <- numeric()
  started <- now()
  for (job in message$jobs) {
    job <- as_plain(job)
    set.seed(job$seed)
    call <- timed(attempt(caller, job, outputs))
    outcomes[[length(outcomes) + 1]] <- call$answer
    seconds[[length(outcomes)]] <- call$seconds
    if (isTRUE(now() - started > message$seconds)) break
  }
  if (isTRUE(message$timed)) list(answers = outcomes, seconds = I(seconds)) else outcomes
}

# Every number becomes a double, as R's own literals are, and an array of one kind a vector.
as_plain <- function(value) {
  if (!is.list(value)) {
    return(if (is.integer(value)) as.double(value) else value)
  }
  value <- lapply(value, as_plain)
  if (is.null(names(value))) simplify(value) else value
}

# Returns a function that puts the global variables, the options and the working folder back.
remember_session <- function() {
  home <- globalenv()
  names <- ls(home, all.names = TRUE)
  values <- mget(Filter(function(name) !bindingIsActive(name, home), names), home)
  settings <- options()
  folder <- getwd()
  function() {
    rm(list = setdiff(ls(home, all.names = TRUE), names), envir = home)
    is_locked <- function(name) exists(name, home, inherits = FALSE) && bindingIsLocked(name, home)
    list2env(values[!vapply(names(values), is_locked, NA)], home)
    options(settings[!mapply(identical, settings, options()[names(settings)])])
    setwd(folder)
  }
}

# Returns a function that puts R's random numbers back as they are now.
remember_generator <- function() {
  home <- globalenv()
  before <- home$.Random.seed
  function() {
    if (!is.null(before)) {
      home$.Random.seed <- before
    } else if (!is.null(home$.Random.seed)) {
      rm(".Random.seed", envir = home)
    }
  }
}

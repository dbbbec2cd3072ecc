# One call from a function to a map. A private server keeps the study, resumes it, checks the
# simulator and tends any workers, exactly as `crs run` does. This side only simulates and shows.

crs_select <- function(simulate, contexts, treatments, goal, budget, ..., name = NULL,
                       state = "crs-state", workers = 1, setup = NULL, batch = NULL, timeout = NULL,
                       fresh = FALSE, keep_runs = FALSE, checks = TRUE, worker_folders = FALSE,
                       show_output = FALSE, dashboard = FALSE, report = NULL, quiet = FALSE) {
  simulate <- match.fun(simulate)
  study <- list(contexts = contexts, treatments = treatments, goal = goal, budget = budget, ...)
  if (!all(nzchar(names(study)))) refuse("every argument after `budget` needs its name")
  if (!is.null(setup) && !is.function(setup)) refuse("`setup` must be a function of no arguments")
  originals <- originals_of(study)
  caller <- as_caller(simulate, isTRUE(study[["all_treatments_at_once"]]))
  used <- reachable(list(simulate, setup))
  functions <- Filter(is.function, c(simulate, setup, used))
  warn_of_lookups(functions, originals)
  here <- new_session_worker(with_originals(caller, originals), setup, functions, show_output)
  folder <- tempfile("crs-")
  dir.create(folder, mode = "0700")
  on.exit(unlink(folder, recursive = TRUE))
  is_named <- !is.null(name)
  if (!is_named) state <- tempfile("crs-state-")
  study$name <- if (is_named) name else "study"

  request <- list(
    study = study_json(study), folder = getwd(), state = path.expand(state), is_named = is_named,
    source = write_source(c(simulate, setup, used, originals), folder),
    scripts = I(scripts_of(simulate)), can_compare = TRUE, batch = batch,
    timeout = timeout, fresh = fresh, keep_runs = keep_runs, checks = checks,
    worker_folders = worker_folders, show_output = show_output, dashboard = dashboard,
    report = if (!is.null(report)) path.expand(report), shows_progress = interactive() && !quiet
  )
  restore_generator <- remember_generator()
  on.exit(here$tidy(), add = TRUE)
  on.exit(restore_generator(), add = TRUE)
  console <- new_console(quiet)
  needs_process <- !is.null(timeout) || isTRUE(worker_folders)
  if (isTRUE(workers == 1) && !needs_process && is.null(setup) && is_rooted(simulate, used)) {
    show_note(console, "The simulator cannot be copied to a worker, so it runs in this session.")
    workers <- 0
  }
  if (!isTRUE(workers == 0)) {
    request$workers <- workers
    request$interpreter <- R.home("bin")
    request$environment <- save_workspace(simulate, setup, names(used), study, originals, folder)
  } else if (needs_process) {
    refuse("workers = 0 starts no process, which `timeout` and `worker_folders` need")
  }

  advice <- function() if (console$spent > 0) how_to_resume(name, fresh, state)
  reply <- tryCatch(
    withCallingHandlers(
      ask_crs("run", request, console, here$answer),
      interrupt = function(signal) show_note(console, advice(), always = TRUE)
    ),
    crs_error = function(error) {
      refuse(paste(c(conditionMessage(error), advice()), collapse = "\n"), error$code)
    }
  )
  if (!is_named) on.exit(unlink(state, recursive = TRUE), add = TRUE)
  private_result(reply)
}

crs_read <- function(name, ..., state = "crs-state") {
  arguments <- list(name = name, state = path.expand(state), overrides = as_overrides(...))
  private_result(ask_crs("read", arguments))
}

crs_report <- function(result, file, across = NULL, up = NULL) {
  arguments <- list(message = message_of(result), file = path.expand(file), across = across, up = up)
  if (!isTRUE(attr(result, "has_study"))) {
    refuse("a shared server has what this report needs: run `crs report SESSION --server ADDRESS`")
  }
  ask_crs("report", arguments)
  invisible(file)
}

private_result <- function(reply) {
  result <- read_result(reply)
  result$warnings <- vapply(result$warnings, in_r_terms, "", USE.NAMES = FALSE)
  result
}

how_to_resume <- function(name, fresh, state) {
  if (is.null(name)) {
    folder <- deparse(normalizePath(state, "/", FALSE))
    return(paste0(
      'What has finished is kept until R ends: to resume, add name = "study", state = ', folder,
      ' to the call.\nFor the result so far: crs_read("study", state = ', folder, ")"
    ))
  }
  sprintf(
    "What has finished is saved: call crs_select() %s to resume.\nFor the result so far: %s",
    if (isTRUE(fresh)) "without `fresh`" else "again",
    deparse1(as.call(c(quote(crs_read), name, if (state != "crs-state") list(state = state))))
  )
}

# Starts a private server for one task, and returns its last message once it has ended.
ask_crs <- function(task, arguments, console = new_console(FALSE), answer_jobs = NULL) {
  request <- as_json(list(task = task, arguments = arguments))
  server <- start_server()
  on.exit({
    show_progress(console, "")
    stop_server(server)
  })
  connect_to_server(server)
  send_message(server, request)
  repeat {
    message <- next_message(server)
    switch(message$kind,
      jobs = send_message(server, answer_jobs(message)),
      note = show_note(console, in_r_terms(message$text), startsWith(message$text, "Warning")),
      progress = {
        console$spent <- message$spent
        show_progress(console, message$text)
      },
      error = refuse(in_r_terms(message$text), message$code),
      done = return(message)
    )
  }
}

# The server speaks of the command line's options, and of a study file.
R_TERMS <- c(
  "--fresh" = "fresh = TRUE", "--keep-runs" = "keep_runs = TRUE", "--no-checks" = "checks = FALSE",
  "--worker-folders" = "worker_folders = TRUE", "--show-output" = "show_output = TRUE",
  "--timeout SECONDS" = "timeout = SECONDS", "--timeout" = "`timeout`", "--report" = "`report`",
  "--workers" = "`workers`", "in this process" = "in this session",
  "run the same command again" = "call crs_select() again",
  " (crs_select.R)" = "", "deterministic = true" = "deterministic = TRUE",
  "under [stop]" = "in the list `stop`", "and is None" = "and is NA or infinite",
  "  at , line" = "  at line"
)

in_r_terms <- function(text) {
  # A command for the shell keeps its words, and so its labels.
  prose <- gregexpr("`crs [^`]*`", text)
  regmatches(text, prose, invert = TRUE) <- lapply(regmatches(text, prose, TRUE), function(parts) {
    for (term in names(R_TERMS)) parts <- gsub(term, R_TERMS[[term]], parts, fixed = TRUE)
    parts
  })
  if (grepl("NULL value passed as symbol address|external pointer is not valid", text)) {
    text <- paste0(
      text, "\nCompiled code cannot be copied to a worker. Load it there, as in: ",
      'setup = function() Rcpp::sourceCpp("model.cpp")'
    )
  }
  text
}

new_console <- function(quiet) list2env(list(quiet = quiet, spent = 0, line = ""))

show_note <- function(console, text, always = FALSE) {
  if (length(text) && (always || !console$quiet)) {
    show_progress(console, "")
    message(text)
  }
}

# One line that is written over.
show_progress <- function(console, text) {
  if (text != console$line) {
    message("\r", strrep(" ", nchar(console$line)), "\r", text, appendLF = FALSE)
    utils::flush.console()
    console$line <- text
  }
}

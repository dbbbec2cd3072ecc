# The loop of one worker: ask, simulate, tell.

crs_run <- function(client, session, simulate, batch = 1, lease_seconds = NULL,
                    renew_in_background = .Platform$OS.type == "unix") {
  if (!isTRUE(batch >= 1)) refuse("a batch is at least 1 replication")
  simulate <- with_parameters(match.fun(simulate))
  worker <- paste0("r:", Sys.info()[["nodename"]], ":", Sys.getpid())
  # Unique without R's random numbers, which follow the simulator's last set.seed().
  prefix <- paste(worker, format(Sys.time(), "%s%OS6"), basename(tempfile("")))
  ask <- list(count = batch, describe = TRUE, worker = worker, leaseSeconds = lease_seconds)
  leases <- new_leases(client, session, renew_in_background)
  on.exit(close_leases(leases))
  answers <- list()
  asked <- 0
  repeat {
    asked <- asked + 1
    ask$requestId <- paste(prefix, asked)
    request <- list(session = session, tell = as_tell(answers), ask = ask)
    outcome <- crs_call(client, "TellAndAsk", request)$ask
    hold(leases, outcome$work)
    if (!is.null(outcome$finished)) {
      return(crs_result(client, session))
    }
    if (isTRUE(outcome$wait$paused)) refuse(outcome$wait$reason, "paused")
    if (!is.null(outcome$wait)) Sys.sleep(outcome$wait$retrySeconds)
    answers <- lapply(outcome$work$assignments, answer, simulate, leases)
  }
}

with_parameters <- function(simulate) {
  if ("parameters" %in% names(formals(simulate))) {
    return(simulate)
  }
  function(context, treatment, seed, parameters) simulate(context, treatment, seed)
}

answer <- function(assignment, simulate, leases) {
  context <- read_fields(assignment$context)
  parameters <- read_fields(assignment$parameters)
  outputs <- lapply(assignment$seeds, function(seed) {
    renew_if_due(leases)
    tryCatch(
      check_output(simulate(context, assignment$treatment, seed, parameters = parameters)),
      error = function(error) substr(as_utf8(toString(conditionMessage(error))), 1, 4000)
    )
  })
  failed <- vapply(outputs, is.character, NA)
  failures <- lapply(which(failed), function(at) {
    list(assignmentId = assignment$id, position = at - 1, message = outputs[[at]])
  })
  list(id = assignment$id, values = unlist(outputs[!failed]), failures = failures)
}

check_output <- function(value) {
  if (!(is.numeric(value) || is.logical(value)) || length(value) != 1 || !is.finite(value)) {
    stop("the simulator returned ", deparse(value, nlines = 1), ", not one finite number")
  }
  as.double(value)
}

as_tell <- function(answers) {
  values <- lapply(answers, `[[`, "values")
  list(
    assignmentIds = vapply(answers, `[[`, "", "id"),
    values = unlist(values),
    sizes = lengths(values),
    failures = do.call(c, lapply(answers, `[[`, "failures"))
  )
}

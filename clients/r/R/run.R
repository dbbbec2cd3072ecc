# The loop of one worker: ask, simulate, tell. Work comes spelled out and is read by no index, so
# no edit of the study can mislead it.

crs_run <- function(client, session, simulate, batch = 1, lease_seconds = NULL,
                    renew_in_background = .Platform$OS.type == "unix") {
  if (!isTRUE(batch >= 1)) refuse("a batch is at least 1 replication")
  simulate <- match.fun(simulate)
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
    outcome <- tell_and_ask(client, request)$ask
    hold(leases, outcome$work)
    if (!is.null(outcome$finished)) {
      return(crs_result(client, session))
    }
    if (isTRUE(outcome$wait$paused)) refuse(outcome$wait$reason, "paused")
    if (!is.null(outcome$wait)) Sys.sleep(outcome$wait$retrySeconds)
    originals <- client$originals[[session]]
    answers <- if (!is.null(outcome$work)) answer_all(outcome$work, simulate, originals, leases)
  }
}

# A server of an earlier release refuses the field `seconds` over HTTP, and then changes nothing.
tell_and_ask <- function(client, request) {
  if (isTRUE(client$refuses_seconds)) request$tell$seconds <- NULL
  tryCatch(crs_call(client, "TellAndAsk", request), crs_invalid_argument = function(error) {
    if (!startsWith(conditionMessage(error), "unknown field 'tell.seconds'")) stop(error)
    client$refuses_seconds <- TRUE
    tell_and_ask(client, request)
  })
}

answer_all <- function(work, simulate, originals, leases) {
  caller <- as_caller(simulate, all_at_once = length(work$treatmentsAtOnce) > 0)
  caller <- with_originals(caller, originals)
  outputs <- as.character(work$outputs)
  lapply(work$assignments, answer, caller, outputs, as.character(work$treatmentsAtOnce), leases)
}

answer <- function(assignment, caller, outputs, at_once, leases) {
  job <- list(
    context = read_fields(assignment$context), parameters = read_fields(assignment$parameters),
    treatment = assignment$treatment,
    treatments = if (length(at_once)) setdiff(at_once, as.character(assignment$excluded))
  )
  calls <- lapply(assignment$seeds, function(seed) {
    renew_if_due(leases)
    timed(attempt(caller, c(job, seed = seed), outputs))
  })
  answers <- lapply(calls, `[[`, "answer")
  failed <- vapply(answers, is.character, NA)
  failures <- lapply(which(failed), function(at) {
    list(assignmentId = assignment$id, position = at - 1, message = answers[[at]])
  })
  values <- lapply(answers[!failed], function(answer) {
    # An excluded treatment keeps its place in a tell.
    answer <- as.list(answer)
    answer[setdiff(at_once, job$treatments)] <- list(rep(NaN, max(length(outputs), 1)))
    if (length(at_once)) answer[at_once] else answer
  })
  list(
    id = assignment$id, values = unlist(values, use.names = FALSE), failures = failures,
    seconds = vapply(calls[!failed], `[[`, 0, "seconds")
  )
}

as_tell <- function(answers) {
  values <- lapply(answers, `[[`, "values")
  list(
    assignmentIds = vapply(answers, `[[`, "", "id"),
    values = unlist(values),
    sizes = lengths(values),
    seconds = unlist(lapply(answers, `[[`, "seconds")),
    failures = do.call(c, lapply(answers, `[[`, "failures"))
  )
}

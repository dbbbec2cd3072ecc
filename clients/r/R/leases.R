# Keeps a worker's leases alive. R has one thread, and the simulator takes it. So either a second
# R process renews them, or this one does between replications.

new_leases <- function(client, session, in_background) {
  leases <- new.env()
  leases$client <- client
  leases$session <- session
  leases$file <- if (in_background) tempfile("crs-leases-")
  leases
}

# This work, which may be NULL, takes the place of what was held.
hold <- function(leases, work) {
  leases$held <- list(session = leases$session, assignmentIds = work$assignmentIds)
  leases$interval <- c(work$leaseSeconds / 3, leases$interval)[1]
  leases$renewed <- now()
  if (is.null(leases$file) || is.na(leases$interval)) {
    return()
  }
  draft <- paste0(leases$file, ".new")
  writeBin(charToRaw(to_json(mget(c("held", "interval"), leases))), draft)
  file.rename(draft, leases$file)
  if (is.null(leases$helper)) leases$helper <- start_helper(leases$client, leases$file)
}

# A missed renewal loses nothing: a late answer counts if it is the first.
renew_if_due <- function(leases) {
  if (is.null(leases$helper) && now() >= leases$renewed + leases$interval) {
    leases$renewed <- now()
    try_once(leases$client, "RenewLeases", leases$held)
  }
}

close_leases <- function(leases) {
  if (!is.null(leases$helper)) {
    try(writeLines("", leases$helper), silent = TRUE)
    try(close(leases$helper), silent = TRUE)
    unlink(leases$file)
  }
  if (length(leases$held$assignmentIds)) try_once(leases$client, "ReleaseLeases", leases$held)
}

# A shell starts the helper and then waits on a pipe from this process. However this process ends,
# the pipe closes and the shell ends the helper, so a dead worker's leases expire.
# The token goes down the pipe, since anyone can read a command line.
start_helper <- function(client, file) {
  command <- c(
    "env", paste0("R_LIBS=", paste(.libPaths(), collapse = ":")),
    paste0("CRS_CA_FILE=", client$ca_file), paste0("TMPDIR=", tempdir()),
    file.path(R.home("bin"), "Rscript"), "--vanilla", "--default-packages=base",
    "-e", "crsclient:::renew_for_parent(commandArgs(TRUE))", client$url, file
  )
  helper <- pipe(paste(
    "trap '' INT; read -r CRS_TOKEN; export CRS_TOKEN;",
    paste(shQuote(command), collapse = " "), ">/dev/null &",
    "read -r done; kill $! 2>/dev/null"
  ), "w")
  writeLines(client$token, helper)
  flush(helper)
  helper
}

renew_for_parent <- function(arguments) {
  client <- crs_connect(arguments[1])
  while (file.exists(arguments[2])) {
    leases <- jsonlite::read_json(arguments[2])
    if (length(leases$held$assignmentIds)) try_once(client, "RenewLeases", leases$held)
    Sys.sleep(leases$interval)
  }
}

# Carries calls to a server's HTTP port, and retries them.

crs_connect <- function(url = "http://127.0.0.1:8080", token = Sys.getenv("CRS_TOKEN"),
                        ca_file = Sys.getenv("CRS_CA_FILE"), retry_seconds = 600) {
  if (!grepl("^https?://", url)) {
    refuse("the URL must start with http:// or https://, and name the server's --http-port")
  }
  token <- bare_token(token)
  if (!grepl("^[!-~]*\\z", token, perl = TRUE, useBytes = TRUE)) {
    refuse("the token must be one word of printable ASCII")
  }
  if (nzchar(ca_file) && !startsWith(url, "https://")) {
    refuse("there is a CA file, so the URL must start with https://")
  }
  if (nzchar(ca_file) && !file.exists(ca_file)) {
    refuse(paste("cannot read a certificate from", ca_file))
  }
  client <- new.env()
  client$url <- sub("/+$", "", url)
  client$token <- token
  client$ca_file <- if (nzchar(ca_file)) normalizePath(ca_file) else ""
  client$retry_seconds <- retry_seconds
  client$has_answered <- FALSE
  client$originals <- list()
  structure(client, class = "crs_client")
}

# Less the byte-order mark and the line end of the file that it came from.
bare_token <- function(token) {
  token <- paste(token, collapse = "\n")
  gsub("^(\\xef\\xbb\\xbf)?\\s*|\\s+\\z", "", token, perl = TRUE, useBytes = TRUE)
}

print.crs_client <- function(x, ...) {
  cat("<crs client of ", x$url, ">\n", sep = "")
  invisible(x)
}

crs_create <- function(client, study) {
  text <- if (is.character(study)) read_text(study) else unclass(study_json(study))
  name <- crs_call(client, "CreateSession", list(studyText = text))$session$name
  client$originals[[name]] <- if (is.list(study)) originals_of(study)
  name
}

crs_call <- function(client, method, request = list()) {
  structure(call_with_retries(client, method, request), text = NULL)
}

call_with_retries <- function(client, method, request) {
  body <- to_json(request)
  delay <- 0.05
  give_up <- NULL
  repeat {
    reply <- tryCatch(send(client, method, body, 600), crs_unavailable = identity)
    if (!inherits(reply, "crs_unavailable")) {
      return(reply)
    }
    # A server that has never answered is more likely a wrong address than a restart.
    patience <- min(client$retry_seconds, if (!client$has_answered) 10)
    if (is.null(give_up)) give_up <- now() + patience
    if (now() >= give_up) stop(reply)
    # The jitter comes from the process id, since R's random numbers belong to the simulator.
    Sys.sleep(delay * (1 - Sys.getpid() %% 50 / 100))
    delay <- min(2 * delay, 2)
  }
}

# One short try, for a call whose loss does no harm.
try_once <- function(client, method, request) {
  tryCatch(send(client, method, to_json(request), 5), crs_error = function(error) NULL)
}

send <- function(client, method, body, timeout, prefix = "/crs.v1.CrsService/") {
  unavailable <- function(why) {
    refuse(paste0("the server at ", client$url, " is unavailable: ", why), "unavailable")
  }
  url <- paste0(client$url, prefix, method)
  response <- tryCatch(
    curl::curl_fetch_memory(url, new_handle(client, body, timeout)),
    error = function(error) {
      # curl turns Ctrl-C into an error, which must not be taken for a passing fault.
      if (grepl("aborted by", conditionMessage(error))) refuse("interrupted", "canceled")
      unavailable(conditionMessage(error))
    }
  )
  status <- response$status_code
  reply <- tryCatch(from_json(response$content), error = function(error) NULL)
  if (status == 200 && is.list(reply)) {
    client$has_answered <- TRUE
    return(reply)
  }
  if (is.list(reply) && is.character(reply[["code"]])) refuse(reply$message, reply$code)
  if (status >= 500) unavailable(paste("HTTP status", status))
  refuse(paste(client$url, "is no crs server: it answered with HTTP status", status), "unknown")
}

# A fork, as in mclapply(), inherits curl's open connections, and must leave them to their owner.
connections <- new.env()

new_handle <- function(client, body, timeout) {
  if (is.null(connections$owner)) connections$owner <- Sys.getpid()
  is_fork <- connections$owner != Sys.getpid()
  handle <- curl::new_handle(
    postfields = charToRaw(body), timeout = timeout, followlocation = FALSE, tcp_keepalive = TRUE,
    fresh_connect = is_fork, forbid_reuse = is_fork
  )
  if (nzchar(client$ca_file)) curl::handle_setopt(handle, cainfo = client$ca_file)
  # A proxy would take "this machine" to mean itself.
  if (is_this_machine(client$url)) curl::handle_setopt(handle, noproxy = "*")
  curl::handle_setheaders(handle, .list = c(
    list("Content-Type" = "application/json"),
    if (nzchar(client$token)) list(Authorization = paste("Bearer", client$token))
  ))
}

is_this_machine <- function(url) {
  hosts <- "([^/:]+[.])?localhost[.]?|127([.][0-9]+){3}|0[.]0[.]0[.]0|\\[::1?\\]"
  grepl(sprintf("^https?://(%s)(:[0-9]+)?(/|$)", hosts), url, ignore.case = TRUE)
}

refuse <- function(message, code = "invalid_argument") {
  stop(errorCondition(message, code = code, class = c(paste0("crs_", code), "crs_error")))
}

now <- function() proc.time()[["elapsed"]]

# Evaluates `answer`. now() counts whole milliseconds, and this finer clock may be set back.
timed <- function(answer) {
  started <- unclass(Sys.time())
  force(answer)
  list(answer = answer, seconds = max(unclass(Sys.time()) - started, 0))
}

# Loads an R function, and calls it for each request. See ../functions.py for the exchange.
# It needs only base R, and lives apart from the global environment, which is the model's.

local(envir = new.env(parent = baseenv()), {
  # Opened for each line, since a model may close every connection.
  receive <- function() {
    input <- file("stdin", "r")
    on.exit(close(input))
    line <- readLines(input, n = 1)
    if (length(line)) decode(strsplit(line, " ", fixed = TRUE)[[1]])
  }

  # Every number becomes a double: a product of R's integers overflows to NA.
  decode <- function(words) {
    kinds <- substr(words, 1, 1)
    bodies <- substring(words, 2, nchar(words))
    position <- 0
    take <- function() {
      position <<- position + 1
      body <- bodies[[position]]
      switch(kinds[[position]],
        b = body == "1",
        i = ,
        d = as.numeric(body),
        s = intToUtf8(as.integer(strsplit(body, ",", fixed = TRUE)[[1]])),
        l = simplified(lapply(seq_len(as.integer(body)), function(index) take())),
        r = {
          parts <- lapply(seq_len(2 * as.integer(body)), function(index) take())
          is_name <- seq_along(parts) %% 2 == 1
          structure(parts[!is_name], names = as.character(parts[is_name]))
        }
      )
    }
    take()
  }

  simplified <- function(parts) {
    alike <- length(unique(lapply(parts, class))) == 1 && all(lengths(parts) == 1)
    if (alike && !is.list(parts[[1]])) unlist(parts) else parts
  }

  # On standard error, the one stream whose diversion by sink() can be undone and made again.
  reply <- function(tag, json) {
    force(json)
    flush(stdout())
    diverted <- sink.number("message")
    if (diverted != 2) {
      sink(type = "message")
      on.exit(sink(getConnection(diverted), type = "message"))
    }
    cat(paste0("\n", tag, json, "\n"), file = stderr())
    flush(stderr())
  }

  json_text <- function(text) {
    text <- if (is.na(text)) "NA" else enc2utf8(text)
    points <- utf8ToInt(iconv(text, "UTF-8", "UTF-8", sub = "byte"))
    escaped <- sprintf("\\u%04x", points)
    beyond <- points[points > 0xFFFF] - 0x10000
    escaped[points > 0xFFFF] <-
      sprintf("\\u%04x\\u%04x", 0xD800 + beyond %/% 1024, 0xDC00 + beyond %% 1024)
    paste0('"', paste(escaped, collapse = ""), '"')
  }

  json_number <- function(number) {
    if (is.na(number)) {
      return("NaN")
    }
    if (is.finite(number)) sprintf("%.17g", number) else if (number > 0) "Infinity" else "-Infinity"
  }

  # `names_due` counts the levels of names that the study expects. Beyond them, a lone number's
  # name means nothing: R keeps it from whatever vector the number was taken from.
  as_json <- function(value, names_due, depth = 3) {
    if (is.null(value)) {
      return("null")
    }
    if (is.data.frame(value) || (is.matrix(value) && !is.null(dimnames(value)))) {
      if (names_due > 0) {
        return(json_table(value))
      }
    }
    is_number <- is.numeric(value) || is.logical(value)
    if (is_number && length(value) == 1 && (names_due <= 0 || is.null(names(value)))) {
      return(json_number(as.double(value)))
    }
    if (depth == 0 || !(is_number || is.list(value))) {
      text <- if (is.character(value)) value[1] else deparse(value, nlines = 1)
      return(json_text(substr(text, 1, 1000)))
    }
    if (is.null(names(value)) && length(value) > 12) { # only its length will be quoted
      return(paste0("[0", strrep(",0", min(length(value), 1e5) - 1), "]"))
    }
    parts <- vapply(as.list(value), as_json, "", names_due - 1, depth - 1)
    if (is.null(names(value))) {
      return(paste0("[", paste(parts, collapse = ","), "]"))
    }
    paste0("{", paste0(vapply(names(value), json_text, ""), ":", parts, collapse = ","), "}")
  }

  # A table as it is. Only the runner knows the names by which to read it.
  json_table <- function(table) {
    json_array <- function(items) paste0("[", paste(items, collapse = ","), "]")
    json_cells <- function(cells) {
      cells <- if (is.factor(cells)) as.character(cells) else as.list(cells)
      json_array(vapply(cells[seq_len(min(length(cells), 1e4))], as_json, "", 0, 1))
    }
    rows <- if (is.data.frame(table)) attr(table, "row.names") else rownames(table)
    columns <- vapply(seq_len(ncol(table)), function(at) {
      cells <- if (is.matrix(table)) unclass(table)[, at] else table[[at]]
      json_array(c(json_text(c(colnames(table)[at], "")[1]), json_cells(cells)))
    }, "")
    paste0('{"\\ncolumns":', json_array(columns), ',"\\nrow names":', json_cells(rows), "}")
  }

  # The labels of ordered categories become ordered factors.
  ranked <- function(values, orders) {
    for (name in names(values)) {
      value <- values[[name]]
      if (is.list(value)) {
        values[[name]] <- ranked(value, orders)
      } else if (is.character(value) && all(value %in% orders[[name]])) {
        values[[name]] <- factor(value, orders[[name]], ordered = TRUE)
      }
    }
    values
  }

  # The JSON that `work` gives, or that of its error with the model's own lines.
  guarded <- function(work) {
    places <- character()
    note_places <- function(error) {
      lines <- Filter(Negate(is.null), lapply(sys.calls(), attr, "srcref"))
      places <<- unique(vapply(lines, function(line) {
        file <- basename(attr(line, "srcfile")$filename)
        sprintf("  at %s, line %d: %s", file, line[[1]], trimws(as.character(line)[[1]]))
      }, ""))
    }
    tryCatch(withCallingHandlers(work, error = note_places), error = function(error) {
      shown <- places[seq_along(places) == 1 | seq_along(places) > length(places) - 2]
      text <- paste(c(strtrim(conditionMessage(error), 4000), shown), collapse = "\n")
      lacks <- if (inherits(error, "packageNotFoundError")) "true" else "false"
      paste0('{"error":', json_text(text), ',"lacks_package":', lacks, "}")
    })
  }

  load_function <- function(settings) {
    if (!is.null(settings$package)) {
      return(getExportedValue(settings$package, settings$name))
    }
    bytes <- readBin(settings$file, "raw", file.size(settings$file))
    encoding <- if (validUTF8(rawToChar(bytes))) {
      "UTF-8"
    } else if (l10n_info()[["UTF-8"]]) {
      "CP1252"
    } else {
      getOption("encoding")
    }
    if (identical(bytes[1:3], as.raw(c(0xEF, 0xBB, 0xBF)))) encoding <- "UTF-8-BOM"
    source(settings$file, encoding = encoding, keep.source = TRUE)
    # Not from further up, where stats::simulate would stand in for a missing function.
    found <- Filter(function(name) is.function(globalenv()[[name]]), ls(globalenv()))
    if (!settings$name %in% found) {
      others <- if (length(found)) paste0(", only: ", toString(found, width = 300))
      stop("it has no function '", settings$name, "'", others, call. = FALSE)
    }
    globalenv()[[settings$name]]
  }

  # Arguments go by name if the function uses our names, and else in order.
  adapt <- function(simulate, settings) {
    usual <- c("context", if (!settings$at_once) "treatment", "seed")
    optional <- c("parameters", if (settings$at_once) "treatments")
    takes <- formals(args(simulate))
    needs <- setdiff(names(takes)[vapply(takes, identical, NA, quote(expr = ))], "...")
    by_name <- all(setdiff(usual, "seed") %in% names(takes)) && all(needs %in% c(usual, optional))
    in_order <- if (!by_name) usual
    named <- setdiff(intersect(c(usual, optional), names(takes)), in_order)
    places <- setdiff(names(takes), named)
    fits <- (length(places) >= length(usual) || "..." %in% places) &&
      all(setdiff(needs, named) %in% places[seq_along(usual)])
    if (!by_name && !fits) {
      why <- if (settings$at_once) {
        ", since the study has all_treatments_at_once"
      } else if (length(takes) == 2 && !"treatment" %in% names(takes)) {
        ". If it gives every treatment, set all_treatments_at_once in the study"
      }
      stop(
        settings$name, "(", toString(names(takes)), ") must take (", toString(usual),
        "), and may take `parameters`", why,
        call. = FALSE
      )
    }
    function(request) do.call(simulate, c(unname(request[in_order]), request[named]))
  }

  serve <- function() {
    if (Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")) { # there, accented labels would not match
      for (locale in c("C.UTF-8", "en_US.UTF-8")) {
        if (nzchar(suppressWarnings(Sys.setlocale("LC_CTYPE", locale)))) break
      }
    }
    if (getOption("warn") == 0) options(warn = 1) # else they would wait until the host ends
    settings <- receive()
    simulate <- NULL
    reply(settings$tag, guarded({
      simulate <- adapt(load_function(settings), settings)
      "{}"
    }))
    while (!is.null(simulate) && !is.null(request <- receive())) {
      reply(settings$tag, guarded({
        for (part in if (length(settings$orders)) c("context", "parameters")) {
          request[[part]] <- ranked(request[[part]], settings$orders)
        }
        set.seed(request$seed)
        paste0('{"value":', as_json(simulate(request), settings$depth), "}")
      }))
    }
  }

  serve()
})

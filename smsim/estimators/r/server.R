# Answers the requests of process.py, until their pipe closes. It uses base R alone.
#
# A request is a serialized list. A reply is three integers (whether it failed, the length of its
# text and the count of its numbers), then the text and the numbers.

local(envir = new.env(parent = baseenv()), {
  pipes <- commandArgs(trailingOnly = TRUE)
  PARTS <- c("estimate", "std_error", "lower", "upper")
  files <- new.env()
  set.seed(0, kind = "Mersenne-Twister", normal.kind = "Inversion")
  seed_head <- globalenv()$.Random.seed[1:2]

  # The pipes are opened for each message, since a user's code may close all connections.
  receive <- function() {
    pipe <- file(pipes[1], "rb", raw = TRUE)
    on.exit(close(pipe))
    size <- readBin(pipe, "integer")
    if (length(size)) unserialize(readBin(pipe, "raw", size))
  }

  send <- function(failed, text, numbers) {
    pipe <- file(pipes[2], "wb", raw = TRUE)
    on.exit(close(pipe))
    text <- charToRaw(enc2utf8(paste(text, collapse = "\n")))
    writeBin(as.integer(c(failed, length(text), length(numbers))), pipe)
    writeBin(text, pipe)
    writeBin(as.double(numbers), pipe)
  }

  # Each file has an environment of its own, which also gets what the file sources.
  load_file <- function(request) {
    outer <- new.env(parent = globalenv())
    own <- new.env(parent = outer)
    outer$source <- function(file, local = own, ...) {
      base::source(file, local = if (isTRUE(local)) parent.frame() else local, ...)
    }
    lines <- strsplit(request$code, "\n", fixed = TRUE)[[1]]
    origin <- srcfilecopy(request$file, lines)
    set.seed(0, kind = "Mersenne-Twister", normal.kind = "Inversion")
    eval(parse(text = lines, srcfile = origin, encoding = "UTF-8"), own)
    files[[request$key]] <- own
    NULL
  }

  # Whether the function exists, then its arguments, or else the functions that do exist.
  describe <- function(request) {
    own <- files[[request$key]]
    found <- get0(request$name, own, mode = "function", inherits = FALSE)
    if (is.null(found)) {
      return(list(text = Filter(function(name) is.function(own[[name]]), ls(own)), numbers = 0))
    }
    list(text = names(formals(args(found))), numbers = 1)
  }

  # Texts come as their places in a list, with 0 for a missing one.
  as_frame <- function(columns) {
    decoded <- function(x) if (is.list(x)) c(NA_character_, x$texts)[x$places + 1L] else x
    columns <- lapply(columns, decoded)
    structure(columns, class = "data.frame", row.names = .set_row_names(length(columns[[1]])))
  }

  # The call names its arguments, so that an error's message does not print all the data.
  call_function <- function(request, arguments) {
    data <- as_frame(request$data)
    if (!is.null(request$visits)) attr(data, "visits") <- as_frame(request$visits)
    attr(data, "observations") <- request$observations
    arguments <- c(list(data = data), arguments)
    assign(".Random.seed", c(seed_head, request$seed), envir = globalenv())
    call <- as.call(c(as.name(request$name), lapply(names(arguments), as.name), request$options))
    eval(call, arguments, files[[request$key]])
  }

  # One part of an estimate as its number of dimensions, their sizes and its cells; -1 if absent.
  # Where a dimension's names are states, they decide the order, as `table` sorts them.
  flatten <- function(value, part, coords) {
    if (is.null(value)) return(-1)
    if (!(is.numeric(value) || is.logical(value))) {
      stop(sprintf("%s is of the class %s, not numeric", part, class(value)[1]), call. = FALSE)
    }
    shape <- unname(lengths(coords))
    if (is.null(dim(value))) {
      fills <- length(shape) > 1 && length(value) == prod(shape)
      value <- if (fills) array(value, shape) else array(value, length(value), list(names(value)))
    }
    if (length(shape) == 1 && sum(dim(value) > 1) == 1) value <- as.array(drop(value))
    if (length(dim(value)) == length(shape)) {
      places <- lapply(seq_along(shape), function(k) {
        given <- dimnames(value)[[k]]
        named <- is.character(coords[[k]]) && length(given) && !anyDuplicated(given)
        if (named && all(given %in% coords[[k]])) match(coords[[k]], given) else TRUE
      })
      if (length(value)) value <- do.call(`[`, c(list(unclass(value)), places, drop = FALSE))
    }
    cells <- as.double(value)
    cells[is.na(cells)] <- NaN
    c(length(dim(value)), dim(value), cells)
  }

  estimate <- function(request) {
    target <- request$target
    for (key in c("initial", "reward")) target[key] <- list(unlist(target[[key]]))
    result <- call_function(request, list(target = target))
    if (!is.list(result)) result <- list(estimate = result)
    if (is.null(names(result)) && length(result) <= 4) names(result) <- PARTS[seq_along(result)]
    if (is.null(result[["estimate"]]) || !all(names(result) %in% PARTS)) {
      got <- paste("a list of", toString(names(result), width = 80))
      if (is.null(unlist(result))) got <- "NULL"
      stop(sprintf(
        "%s returned %s; return a vector, or a list of estimate, std_error, lower and upper",
        request$name, got
      ), call. = FALSE)
    }
    parts <- lapply(PARTS, function(part) flatten(result[[part]], part, target$coords))
    list(numbers = unlist(parts))
  }

  test <- function(request) {
    result <- call_function(request, list())
    if (is.list(result) && !is.null(result[["p.value"]])) result <- result[["p.value"]]
    if (length(result) != 1 || !(is.numeric(result) || identical(unname(result), NA))) {
      stop(sprintf(
        "%s returned a %s of length %d; return a p-value, or a list with p.value",
        request$name, class(result)[1], length(result)
      ), call. = FALSE)
    }
    list(numbers = if (is.na(result)) NaN else result)
  }

  # The last line of the user's file that the calls pass through.
  place_in <- function(file, calls) {
    for (call in rev(calls)) {
      place <- attr(call, "srcref")
      if (identical(attr(place, "srcfile")$filename, file)) {
        return(sprintf(" (%s, line %d)", file, place[1]))
      }
    }
    ""
  }

  actions <- list(load = load_file, describe = describe, estimate = estimate, test = test)

  # A reply that has no text of its own carries the first warning.
  answer <- function(request) {
    place <- ""
    warned <- NULL
    if (dir.exists(request$folder)) setwd(request$folder)
    tryCatch(
      withCallingHandlers(
        {
          reply <- actions[[request$action]](request)
          list(failed = FALSE, text = c(reply$text, warned), numbers = reply$numbers)
        },
        error = function(error) place <<- place_in(request$file, sys.calls()),
        warning = function(warning) {
          if (getOption("warn") < 2 && !is.null(findRestart("muffleWarning"))) {
            if (is.null(warned) && getOption("warn") >= 0) warned <<- conditionMessage(warning)
            invokeRestart("muffleWarning")
          }
        }
      ),
      error = function(error) list(failed = TRUE, text = paste0(conditionMessage(error), place))
    )
  }

  while (!is.null(request <- receive())) {
    reply <- answer(request)
    flush(stdout())
    send(reply$failed, reply$text, reply$numbers)
  }
})

# vastpy for R. Run source(reticulate::import("vastpy.r")$script), which defines `vastpy` and nothing else.
# Values cross as plain lists with a `kind`: values.py, beside this file, has the other half.

vastpy <- local({
  calls <- reticulate::import("vastpy.r.calls")

  refuse <- function(...) stop(..., call. = FALSE)

  # To Python ---------------------------------------------------------------------------------------------

  pack_vector <- function(x, what = "A value") {
    # A time goes as the clock shows it in its own zone, so that it keeps its day.
    if (inherits(x, "POSIXt")) x <- format(x, "%Y-%m-%d %H:%M:%S")
    if (!is.atomic(x) || NCOL(x) != 1 || is.complex(x) || is.raw(x)) {
      refuse(what, " must hold numbers, text, logicals, factors or dates, one in each row. ",
             "Remove it; for an sf object, use sf::st_drop_geometry().")
    }
    # Such integers are stored in the bits of doubles, which R itself misreads unless bit64 is loaded.
    if (inherits(x, "integer64")) {
      bytes <- writeBin(as.double(unclass(x)), raw(), endian = "little")
      words <- readBin(bytes, "integer", length(bytes) / 2, size = 2, signed = FALSE, endian = "little")
      return(list(kind = "integer64", values = words, missing = integer()))
    }
    if (is.double(x) && !is.object(x) && any(x != 0, na.rm = TRUE) && all(abs(x) < 1e-308, na.rm = TRUE)) {
      refuse(what, " holds only numbers under 1e-308, as integer64 does once it has lost its class. ",
             "Run library(bit64), and read the table again.")
    }
    if (is.factor(x)) x <- factor(x, levels = levels(x)[!is.na(levels(x))])
    kind <- if (is.factor(x)) "factor" else if (inherits(x, "Date")) "date" else
      switch(typeof(x), character = "text", typeof(x))
    missing <- which(as.vector(is.na(x)))
    values <- if (kind == "text") enc2utf8(as.character(x)) else as.double(unclass(x))
    values[missing] <- if (kind == "text") "" else 0
    packed <- list(kind = kind, values = values, missing = missing)
    if (is.factor(x)) c(packed, list(levels = enc2utf8(levels(x)), ordered = is.ordered(x))) else packed
  }

  pack_names <- function(x) {
    if (is.null(names(x))) return(NULL)
    if (anyNA(names(x)) || !all(nzchar(names(x))) || anyDuplicated(names(x))) {
      refuse("Give every element of a list or vector a name of its own, or give none a name.")
    }
    list(names = enc2utf8(names(x)))
  }

  formula_text <- function(x) {
    sides <- vapply(as.list(x)[-1], function(side) {
      paste(trimws(deparse(side, width.cutoff = 500L, backtick = TRUE)), collapse = " ")
    }, "")
    paste(sides, collapse = " ~ ")
  }

  pack <- function(x) {
    if (is.null(x)) return(list(kind = "object", held = NULL))
    if (inherits(x, "vastpy_object")) return(list(kind = "object", held = attr(x, "held")))
    if (inherits(x, "python.builtin.object")) return(list(kind = "object", held = x))
    if (inherits(x, "formula")) return(pack_vector(formula_text(x)))
    if (is.function(x)) {
      refuse("An R function cannot be used here, because JAX must differentiate it. ",
             "Write it in Python, with reticulate::py_run_string().")
    }
    if (is.data.frame(x)) {
      items <- lapply(seq_along(x), function(i) pack_vector(x[[i]], sprintf("The column '%s'", names(x)[i])))
      rows <- pack_vector(attr(x, "row.names"))
      return(list(kind = "frame", names = enc2utf8(names(x)), items = items, rows = rows))
    }
    if (is.matrix(x)) {
      cells <- if (inherits(x, "integer64")) structure(c(unclass(x)), class = "integer64") else as.vector(x)
      return(list(kind = "matrix", items = pack_vector(cells), shape = dim(x)))
    }
    if (is.list(x) && !inherits(x, "POSIXt")) {
      return(c(list(kind = "list", items = unname(lapply(x, pack))), pack_names(x)))
    }
    c(pack_vector(x), pack_names(x))
  }

  # From Python -------------------------------------------------------------------------------------------

  unpack_vector <- function(packed) {
    values <- unlist(packed[["values"]])
    values <- if (packed$kind == "text") as.character(values) else as.double(values)
    values[unlist(packed[["missing"]])] <- NA
    levels <- as.character(unlist(packed[["levels"]]))
    switch(packed$kind,
      integer = as.integer(values),
      logical = as.logical(values),
      date = as.Date(values, origin = "1970-01-01"),
      factor = factor(levels[values], levels, ordered = packed$ordered),
      values
    )
  }

  unpack <- function(packed) {
    if (packed$kind == "null") return(NULL)
    if (packed$kind == "object") return(wrap(packed))
    is_list <- packed$kind %in% c("list", "frame")
    value <- if (is_list) lapply(packed$items, unpack) else unpack_vector(packed)
    names(value) <- unlist(packed[["names"]])
    if (packed$kind == "frame") {
      rows <- unpack(packed$rows)
      return(structure(value, class = "data.frame", row.names = if (is.integer(rows)) rows else as.character(rows)))
    }
    if (is.null(packed[["shape"]])) value else array(value, unlist(packed$shape))
  }

  wrap <- function(packed) {
    call <- function(...) {
      arguments <- list(...)
      named <- if (is.null(names(arguments))) logical(length(arguments)) else nzchar(names(arguments))
      value <- run("call", object, unname(arguments[!named]), arguments[named])
      if (is.null(value)) invisible(NULL) else value
    }
    class <- c(paste0("vastpy_", packed$class), "vastpy_object")
    object <- structure(if (packed$callable) call else list(), held = packed$held, class = class)
    object
  }

  run <- function(action, ...) {
    outcome <- calls$run(action, pack(list(...)))
    for (one in outcome$warnings) warning(warningCondition(one$message, code = one$code, class = "vastpy_warning"))
    if (!is.null(outcome[["error"]])) {
      class <- c(paste0("vastpy_", outcome$class), "vastpy_error")
      stop(errorCondition(outcome$error, class = class, traceback = outcome$traceback))
    }
    unpack(outcome$value)
  }

  # Methods -----------------------------------------------------------------------------------------------

  method <- function(generic, body, class = "vastpy_object", package = "base") {
    registerS3method(generic, class, body, envir = asNamespace(package))
  }
  method("$", function(x, name) run("attribute", x, name))
  method("[[", function(x, name) run("attribute", x, name))
  method("$<-", function(x, name, value) {
    run("set", x, name, value)
    x
  })
  method(".DollarNames", function(x, pattern = "") grep(pattern, run("names", x), value = TRUE), package = "utils")
  method("format", function(x, ...) run("text", x))
  method("print", function(x, ...) {
    writeLines(format(x))
    invisible(x)
  })
  method("summary", function(object, ...) {
    writeLines(text <- object$summary())
    invisible(text)
  })
  method("update", function(object, ...) run("update", object, list(...)), package = "stats")
  method("print", class = "vastpy_NotebookFigure", function(x, ...) {
    file <- tempfile(fileext = ".png")
    on.exit(unlink(file))
    x$savefig(file, dpi = 200)
    grid::grid.newpage()
    grid::grid.raster(png::readPNG(file))
    invisible(x)
  })

  run("import", "vastpy")
})

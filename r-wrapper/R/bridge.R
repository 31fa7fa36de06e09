# The only file that talks to Python. Its other half is siagg/_bridge/.

protocol <- 9L
default_environment <- "r-siagg"
install_remedy <- "Run install_siagg(), and restart R."
session <- new.env()

# Whether the user has asked reticulate to manage an environment. If so, siagg is added to it.
joined_managed_python <- function() {
  if (!"py_require" %in% getNamespaceExports("reticulate") || nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    return(FALSE)
  }
  py_require <- getExportedValue("reticulate", "py_require")
  wanted <- py_require()
  in_use <- !reticulate::py_available() || isTRUE(reticulate::py_config()$ephemeral)
  if (!in_use || all(vapply(wanted$history, function(call) isTRUE(call$env_is_package), TRUE))) {
    return(FALSE)
  }
  is_siagg <- function(package) grepl("siagg", package) || dir.exists(file.path(package, "siagg"))
  if (!any(vapply(wanted$packages, is_siagg, TRUE))) {
    # A lasting folder for each installation of this package, left untouched so that it is compiled once.
    installed <- format(file.mtime(system.file("DESCRIPTION", package = "siagg")), "%Y%m%d%H%M%S")
    folder <- file.path(tools::R_user_dir("siagg", "cache"), paste0("source-", installed))
    py_require(if (dir.exists(folder)) folder else copy_of_source(folder))
  }
  TRUE
}

# The hint that older reticulate takes is outranked in newer versions by any unrelated environment nearby.
choose_python <- function() {
  if (reticulate::py_available() || nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    return()
  }
  if (reticulate::virtualenv_exists(default_environment)) {
    # It warns, before it changes anything, if the user has already required another interpreter.
    tryCatch(reticulate::use_virtualenv(default_environment, required = TRUE), warning = function(w) NULL)
    return()
  }
  found <- tryCatch(reticulate::py_discover_config("siagg"), error = function(e) NULL)
  if (is.null(found$required_module_path)) stop_siagg("The Python half of siagg is not installed. ", install_remedy)
}

python_bridge <- function() {
  if (!is.null(session$bridge)) {
    return(session$bridge)
  }
  if (!joined_managed_python()) {
    if (!nzchar(Sys.getenv("RETICULATE_USE_MANAGED_VENV"))) { # or reticulate would download a Python that lacks siagg
      Sys.setenv(RETICULATE_USE_MANAGED_VENV = "no")
      on.exit(Sys.unsetenv("RETICULATE_USE_MANAGED_VENV"))
    }
    choose_python()
  }
  bridge <- tryCatch(reticulate::import("siagg._bridge"), error = function(error) {
    python <- if (reticulate::py_available()) reticulate::py_config()$python else "no Python was found"
    cause <- trimws(strsplit(conditionMessage(error), "\n")[[1]][1])
    stop_siagg("The Python half of siagg cannot be loaded (", python, ": ", cause, "). ", install_remedy)
  })
  if (!identical(bridge$PROTOCOL, protocol)) {
    stop_siagg("The R and Python halves of siagg are of versions that do not match. ", install_remedy)
  }
  session$bridge <- bridge
}

# R's NA is a signalling NaN, at which NumPy warns.
quiet_doubles <- function(x) {
  x <- as.double(x)
  if (anyNA(x)) x[is.na(x)] <- NaN
  x
}

# Older reticulate cannot convert NumPy 2 arrays, and turns NA into ordinary values, so doubles travel as bytes.
as_doubles <- function(x, columns = seq_len(NCOL(x))) {
  if (is.null(x)) {
    return(NULL)
  }
  shape <- as.list(if (is.matrix(x)) c(nrow(x), length(columns)) else length(x))
  if (!is.matrix(x) || length(x) < 2^20) {
    return(list(bytes = writeBin(quiet_doubles(if (is.matrix(x)) x[, columns] else x), raw()), shape = shape))
  }
  # A large matrix goes through a file, a column at a time, which saves three copies of it. Python removes the file.
  path <- tempfile()
  connection <- file(path, "wb")
  on.exit(close(connection))
  for (j in columns) writeBin(quiet_doubles(x[, j]), connection)
  list(file = path, shape = shape)
}

from_python <- function(value) {
  if (!is.list(value)) {
    return(value)
  }
  if (!identical(sort(names(value)), c("bytes", "shape"))) {
    return(lapply(value, from_python))
  }
  shape <- unlist(value$shape)
  numbers <- readBin(value$bytes, "double", prod(shape))
  if (anyNA(numbers)) numbers[is.na(numbers)] <- NA
  if (length(shape) > 1) dim(numbers) <- shape
  numbers
}

# A function that Python can call back. No condition may unwind through Python, so each travels as a value.
for_python <- function(f) {
  function(arguments) {
    tryCatch(
      list(value = suppressWarnings(do.call(f, from_python(arguments)))),
      error = function(e) list(error = conditionMessage(e)), interrupt = function(e) list(interrupted = TRUE)
    )
  }
}

as_option <- function(name, value) {
  if (is.null(value)) {
    return(NULL)
  }
  if (!is.atomic(value) || is.factor(value) || anyNA(value)) {
    stop_option("`", name, "` must be numbers, text or TRUE or FALSE, with no NA.")
  }
  if (length(value) == 1 || is.character(value)) as.vector(value) else as_doubles(value)
}

as_mapping <- function(value) if (length(value)) as_options(as.list(value))

as_options <- function(options) {
  if (sum(nzchar(names(options))) < length(options)) {
    stop_option("Every option needs a name.")
  }
  # A mapping is a named list, or a named vector.
  mapped <- names(options) == "cov_kwds" | (names(options) == "signs" & lengths(lapply(options, names)) > 0)
  c(Map(as_option, names(options)[!mapped], options[!mapped]), lapply(options[mapped], as_mapping))
}

# How R words the parts of a message that Python words otherwise.
r_words <- list(
  call = c(
    fit = "method = \"adaptive\"", fit_split = "method = \"split\"", bootstrap = "bootstrap_index()",
    fit_regularized = "method = \"regularized\"", get_margeff = "marginal_effects()"
  ),
  option = c(var_weights = "`weights`", exog_linear = "after `|`"),
  code = c(
    True = "TRUE", False = "FALSE", None = "NULL", `missing="drop"` = "na.action = na.omit",
    from_formula = "it as a regressor",
    `pip install scikit-learn` = "reticulate::py_install(\"scikit-learn\", \"r-siagg\")"
  )
)

# `labels` names the fitted `rows` and the `strata`, which Python knows by their numbers.
word_part <- function(part, labels) {
  if (part$kind == "stratum") {
    return(sQuote(labels$strata[as.double(part$name)], FALSE))
  }
  if (part$kind == "rows") {
    return(toString(labels$rows[as.integer(strsplit(part$name, ",")[[1]]) + 1]))
  }
  own <- r_words[[part$kind]]
  # Python counts rows from 0, and has not seen R's row names.
  if (part$kind == "row") "" else if (part$name %in% names(own)) own[[part$name]] else part$text
}

as_condition <- function(raised, make, class, labels) {
  first <- function(kind) Find(function(part) part$kind == kind, raised$parts)$name
  make(
    paste(vapply(raised$parts, word_part, "", labels), collapse = ""),
    option = first("option"), column = first("column"), class = c(condition_class(raised$kind), class)
  )
}

# DataError becomes siagg_data_error.
condition_class <- function(name) {
  paste0("siagg", tolower(gsub("([A-Z])", "_\\1", name)))
}

call_python <- function(action, arguments = list(), object = NULL, labels = NULL) {
  if (!is.null(object) && !inherits(object, "siagg")) {
    stop_siagg("`object` must be a fit from siagg().")
  }
  if (isTRUE(object[["moved"]])) refuse_moved()
  ask <- function() python_bridge()$call(action, arguments, object$state, interactive(), object[["n_jobs"]])
  reply <- tryCatch(ask(), error = function(error) {
    # This is how reticulate reports an interrupt that R happens to see before Python does.
    if (!grepl("Unknown exception occurred", conditionMessage(error), fixed = TRUE)) stop(error)
    list(error = list(kind = "KeyboardInterrupt"))
  })
  labels <- list(rows = labels, strata = object[["strata"]]$levels[[1]])
  for (note in reply$warnings) warning(as_condition(note, warningCondition, "siagg_warning", labels))
  if (identical(reply$error$kind, "KeyboardInterrupt")) {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  if (!is.null(reply$error)) stop(as_condition(reply$error, errorCondition, "siagg_error", labels))
  from_python(reply$value)
}

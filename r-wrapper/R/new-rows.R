# New rows, read as the fitted ones were.

rows_in <- function(value) if (is.list(value) && !is.object(value)) max(0, vapply(value, NROW, 0)) else NROW(value)

empty_copy <- function(x) if (is_sparse(x)) x[0, , drop = FALSE] else x[0]

# An empty copy of each variable that has an entry for every row. Those that were not in the data are marked.
variable_classes <- function(expressions, data, environment, rows) {
  classes <- list()
  for (name in free_names(as.call(c(quote(list), expressions)))) {
    value <- look_up(name, data, environment)
    if (rows_in(value) == rows && !is.function(value)) {
      empty <- if (is.data.frame(value) || identical(class(value), "list")) list() else empty_copy(value)
      classes[[name]] <- list(empty = empty, outside = is.environment(data) || !name %in% names(data))
    }
  }
  classes
}

# Fits of format version 1 list the data's variables, and code each side of the bar alone.
classes_of <- function(object) {
  if (is.null(object$sides)) {
    return(object$classes)
  }
  sapply(object$variables, function(name) list(empty = object$model[[name]][0], outside = FALSE), simplify = FALSE)
}

flat_contrasts <- function(object) {
  if (is.null(object$sides)) object$contrasts else do.call(c, unname(object$contrasts))
}

new_columns <- function(object, frame) {
  if (is.null(object$sides)) {
    return(split_columns(coded(object$terms, frame, object$contrasts), object$terms, object$in_index))
  }
  sides <- Map(function(terms, contrasts) {
    split_columns(coded(terms, frame, contrasts), terms, rep(TRUE, length(attr(terms, "term.labels"))))$exog
  }, object$sides, object$contrasts)
  list(exog = sides$index, exog_linear = sides$linear)
}

# A list becomes a frame with its matrices kept whole, and its single values repeated.
as_rows <- function(newdata) {
  if (is.environment(newdata)) newdata <- as.list(newdata)
  if (is.data.frame(newdata) || !is.list(newdata)) {
    return(as.data.frame(newdata, optional = TRUE))
  }
  size <- max(0, vapply(newdata, NROW, 0))
  columns <- lapply(newdata, function(x) if (is.atomic(x) && is.null(dim(x)) && length(x) == 1) rep(x, size) else x)
  structure(columns, class = "data.frame", row.names = .set_row_names(size))
}

time_class <- function(x) {
  kinds <- c("Date", "POSIXt", "difftime")
  c(kinds[inherits(x, kinds, which = TRUE) > 0], "no times")[1]
}

has_no_type <- function(x) is.logical(x) && is.null(dim(x)) && all(is.na(x)) # a column of bare NA

like_the_fit <- function(name, x, empty) {
  if (is.null(empty) || (is.list(empty) && !is.object(empty))) {
    return(x)
  }
  if (is_sparse(x) || is_sparse(empty)) {
    return(in_fitted_form(name, x, empty))
  }
  if (has_no_type(x)) {
    return(empty[rep(NA_integer_, length(x))])
  }
  in_fitted_time(name, x, empty)
}

in_fitted_time <- function(name, x, empty) {
  if (time_class(x) != time_class(empty)) {
    stop_data("Column '", name, "' held ", time_class(empty), " in the fit, and is now ", class(x)[1], ". Convert it.")
  }
  switch(time_class(x),
    difftime = `units<-`(x, units(empty)),
    POSIXt = `attr<-`(as.POSIXct(x), "tzone", attr(empty, "tzone")[1]),
    x
  )
}

# model.frame() would fall back on the fitted values of a variable that the new rows lack, and say nothing.
with_every_variable <- function(object, newdata) {
  classes <- classes_of(object)
  given <- intersect(names(classes), names(newdata))
  for (name in given) newdata[[name]] <- like_the_fit(name, newdata[[name]], classes[[name]]$empty)
  for (name in setdiff(names(classes), given)) {
    if (identical(classes[[name]]$empty, list())) { # as in d$y ~ d$a: the new rows stand for d
      newdata[[name]] <- newdata
    } else if (classes[[name]]$outside && NROW(get0(name, environment(object$terms))) == nrow(newdata)) {
      warn_siagg("The new rows have no column '", name, "', so its values at the fitted rows are used.", class = "data")
    } else {
      stop_absent(name, newdata, one_column = FALSE)
    }
  }
  newdata
}

new_frame <- function(object, newdata) {
  if (is_sparse(newdata)) newdata <- stats::setNames(list(newdata), names(classes_of(object))[1])
  newdata <- with_every_variable(object, as_rows(newdata))
  refuse_other_rows(object$whole_column$sealed, newdata)
  terms <- stats::delete.response(object$terms)
  offset <- if ("(offset)" %in% names(object$model)) list(offset = object$call$offset)
  if (!is.null(object$whole_column$offset)) offset$offset <- object$whole_column$offset
  extras <- per_row_values(offset, newdata, terms, environment(terms))
  extras$absorb <- newdata[["(absorb)"]] # a changed copy of the fitted rows keeps its levels
  if (!is.null(object$absorb) && is.null(extras$absorb)) extras$absorb <- new_codes(object$absorb, newdata, "absorb")
  frame <- withCallingHandlers(
    evaluated_frame(terms, newdata, extras, na.action = stats::na.pass, xlev = object$xlevels),
    # The fit's contrasts are applied afterwards.
    warning = function(w) if (startsWith(conditionMessage(w), "contrasts dropped")) invokeRestart("muffleWarning")
  )
  tryCatch(
    stats::.checkMFClasses(attr(terms, "dataClasses"), frame), error = function(e) stop_data(conditionMessage(e))
  )
  frame
}

# The columns of a frame from new_frame(), as Python's predictions take them.
new_rows <- function(object, frame) {
  columns <- lapply(new_columns(object, frame), function(side) if (length(side$names)) side$values)
  c(columns, list(offset = as_doubles(stats::model.offset(frame)), absorb = as_doubles(frame[["(absorb)"]])))
}

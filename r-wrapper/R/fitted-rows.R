# Further columns at the fitted rows, whatever has become of the caller's table since the fit.

# R copies the table only once the caller changes it. A data.table changes in place, so it is copied now.
kept_table <- function(data) {
  if (inherits(data, "data.table")) as.data.frame(data) else if (is.list(data)) data
}

# Whether this table's rows of those names are still the fitted ones, as the model's own variables tell.
still_lines_up <- function(object, data) {
  read <- function(term) {
    formula <- stats::as.formula(call("~", term), environment(object$terms))
    evaluated_frame(formula, data, list(), na.action = stats::na.pass)[row.names(object$model), 1]
  }
  then <- object$model[names(attr(object$terms, "dataClasses"))]
  same <- mapply(function(term, old) {
    now <- tryCatch(suppressWarnings(read(term)), error = function(e) NULL)
    isTRUE(all.equal(as.vector(now), as.vector(old), check.attributes = FALSE, tolerance = 1e-12))
  }, as.list(attr(object$terms, "predvars"))[-1], then)
  # One that tells every row from the others is proof enough.
  all(same) || any(same & vapply(then, anyDuplicated, 0) == 0)
}

current_table <- function(object) {
  now <- tryCatch(as_data(eval(object$call$data, environment(object$terms))), error = function(e) NULL)
  if (!is.function(now)) now
}

# Whether the caller's table has its rows in another order, or other rows, than the fit kept.
has_moved <- function(object, now) {
  shared <- Reduce(intersect, list(all.vars(object$terms), names(object$table), names(now)))
  changed <- vapply(shared, function(name) !identical(now[[name]], object$table[[name]]), TRUE)
  any(changed) && sum(changed) >= min(length(changed), 2) # one column alone may simply have been recoded
}

stop_moved <- function(name) {
  stop_data(
    "'", name, "' is not kept in the fit, and the data have been sorted or changed since. Fit again, or pass a ",
    "vector with an entry for each fitted row."
  )
}

from_kept_table <- function(object, formula, now) {
  names <- all.vars(formula)
  if (has_moved(object, now)) { # a vector beside the table may have been made in either order
    for (name in setdiff(names, names(object$table))) if (NROW(get0(name, environment(formula))) > 1) stop_moved(name)
  } else {
    for (name in Filter(function(name) !identical(now[[name]], object$table[[name]]), intersect(names, names(now)))) {
      warn_siagg("Column '", name, "' has changed since the fit, whose own copy is used.", class = "data")
    }
  }
  label_frame(formula, object$table)[object$table_rows, , drop = FALSE]
}

# A function that evaluates a one-sided formula at the fitted rows, as a frame.
fitted_rows_reader <- function(object) {
  function(formula) {
    now <- current_table(object)
    added <- setdiff(intersect(all.vars(formula), names(now)), names(object$table))
    if (!is.null(object$table) && !length(added)) {
      return(from_kept_table(object, formula, now))
    }
    if (!still_lines_up(object, now)) stop_moved(c(added, all.vars(formula))[1])
    label_frame(formula, now)[row.names(object$model), , drop = FALSE]
  }
}

# A value for each fitted row, from a one-sided formula, or from a vector over the fitted rows or all of them.
at_fitted_rows <- function(object, values, name) {
  if (inherits(values, "formula")) values <- fitted_rows_reader(object)(values)
  if (is.list(values) && length(values) != 1) stop_option("`", name, "` must be one variable.")
  if (is.list(values)) values <- values[[1]]
  dropped <- object$na.action
  if (length(dropped) && length(values) == nrow(object$model) + length(dropped)) values[-dropped] else values
}

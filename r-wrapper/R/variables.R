# The raw variables at the fitted rows, so that a change in one can be followed through every term.

# Those that the model frame does not hold as they were given, such as x under log(x).
raw_variables <- function(classes, frame, data, environment, rows) {
  plain <- Filter(function(name) !identical(classes[[name]]$empty, list()), setdiff(names(classes), names(frame)))
  sapply(plain, function(name) at_rows(look_up(name, data, environment), rows), simplify = FALSE)
}

at_rows <- function(x, rows) if (is.matrix(x)) x[rows, , drop = FALSE] else x[rows]

# A column of the data at the fitted rows: from the fit where it is kept there, and otherwise from the data itself.
fitted_column <- function(object, name) {
  kept <- c(object$raw, fitted_frame(object))[[name]]
  if (!is.null(kept)) {
    return(kept)
  }
  at_fitted_rows(object, stats::as.formula(call("~", as.name(name)), environment(object$terms)), name)
}

variable_frame <- function(object) {
  classes <- classes_of(object)
  if (any(vapply(classes, function(class) identical(class$empty, list()), TRUE))) {
    stop_unsupported("Effects need a formula of plain variables, as in y ~ a with `data = d`, and not d$y ~ d$a.")
  }
  sparse <- attr(object$model, "sparse")
  frame <- as_rows(sapply(names(classes), function(name) {
    x <- fitted_column(object, name)
    if (inherits(x, "integer64")) x <- as_numbers("", x)
    if (name %in% names(sparse)) sparse[[name]][x, , drop = FALSE] else x
  }, simplify = FALSE))
  if (!isTRUE(all.equal(scenario_index(object, frame), unname(object$index_values)))) {
    stop_unsupported("A term, such as a lag, depends on rows that were not fitted. Compute it first, or use lags().")
  }
  frame
}

scenario_index <- function(object, frame) {
  request <- list(type = "index", with_errors = FALSE, interval = "none", alpha = 0.05, weights = NULL)
  call_python("predict", c(list(rows = scenario(object, frame)), request), object)$fit
}

# The columns for a changed copy of the fitted rows. An offset that was given as bare numbers stays as it was.
scenario <- function(object, frame, changed_series = list()) {
  object <- with_series_fixed(object, changed_series)
  if (!is.language(object$call$offset)) object$call$offset <- object$model[["(offset)"]]
  frame[["(absorb)"]] <- object$model[["(absorb)"]]
  new_rows(object, new_frame(object, frame))
}

with_value <- function(frame, name, value) {
  frame[[name]] <- rep(value, length.out = nrow(frame))
  frame
}

# The variables that feed several columns, other than as the dummies of one factor.
shared_variables <- function(object) {
  if (!is.null(object$sides) || !nrow(object$model) || length(attr(object$model, "sparse"))) {
    return(character())
  }
  factors <- attr(object$terms, "factors") > 0
  widths <- tabulate(attr(model.matrix(object), "assign")[!duplicated(coefficient_columns(object))], ncol(factors))
  widths[attr(object$terms, "term.labels") %in% names(object$xlevels)] <- 1
  Filter(function(name) {
    uses <- vapply(variables_of(object$terms), function(call) name %in% all.vars(call), TRUE)
    sum(widths[colSums(factors[uses, , drop = FALSE]) > 0]) > 1
  }, names(object$classes))
}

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
    stop_unsupported("A term, such as a lag, depends on rows that were not fitted. Compute it before fitting.")
  }
  frame
}

scenario_index <- function(object, frame) {
  request <- list(type = "index", with_errors = FALSE, interval = "none", alpha = 0.05, weights = NULL)
  call_python("predict", c(list(rows = scenario(object, frame)), request), object)$fit
}

# The columns for a changed copy of the fitted rows. An offset that was given as bare numbers stays as it was.
scenario <- function(object, frame) {
  if (!is.language(object$call$offset)) object$call$offset <- object$model[["(offset)"]]
  frame[["(absorb)"]] <- object$model[["(absorb)"]]
  new_rows(object, new_frame(object, frame))
}

# The model frame's columns that each variable feeds.
columns_fed_by <- function(object, name) {
  variables <- variables_of(object$terms)
  fed <- vapply(variables, function(call) name %in% all.vars(call), TRUE)
  fed[1] <- FALSE
  attr(object$terms, "dataClasses")[which(fed)]
}

is_cut <- function(fed) {
  any(grepl("[<>=!]=|[<>]|%in%", names(fed)) | fed %in% c("factor", "ordered", "logical", "character"))
}

is_coded_by_level <- function(fed) any(grepl("^(as\\.)?factor\\(", names(fed)))

# As a term such as relevel(factor(x), "b") orders them.
in_coded_order <- function(object, name, levels) {
  for (coded in object$xlevels[names(columns_fed_by(object, name))]) {
    if (length(coded) == length(levels) && setequal(coded, as.character(levels))) {
      return(levels[match(coded, as.character(levels))])
    }
  }
  levels
}

# The values to compare, the baseline first; NULL for a variable that has a slope. `frame` holds the fitted variables.
compared_levels <- function(object, name, frame) {
  x <- frame[[name]]
  if (is.matrix(x) || is_sparse(x)) {
    stop_unsupported("'", name, "' is a matrix. Use marginal_effects() for each of its columns.")
  }
  levels <- in_coded_order(object, name, sort(unique(x[row_shares(object) > 0])))
  if (any(is.character(x), is.factor(x), all(levels %in% 0:1))) {
    return(levels)
  }
  fed <- columns_fed_by(object, name)
  if (time_class(x) == "no times" && !is_cut(fed) && !name %in% object$whole_column$steps) {
    return(NULL)
  }
  if (length(levels) <= 20 || is_coded_by_level(fed)) levels else two_sides(object, name, frame)
}

# A variable's quartiles; or, if the model treats those alike, a value on each side of its thresholds.
two_sides <- function(object, name, frame) {
  x <- frame[[name]]
  compared <- function(...) x[call_python("compared_rows", list(values = as_doubles(x), ...), object) + 1]
  quartiles <- compared()
  if (is_sealed(object, name)) {
    return(quartiles)
  }
  at_quartiles <- lapply(1:2, function(k) scenario(object, with_value(frame, name, quartiles[k])))
  compared(at_quartiles = at_quartiles)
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

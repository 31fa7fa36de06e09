# From `y ~ index terms | linear terms` and a data frame to model matrices.

stop_data <- function(...) stop_siagg(..., class = "siagg_data_error")

is_bar <- function(term) is.call(term) && identical(term[[1]], quote(`|`))

split_bar <- function(formula) {
  right <- formula[[length(formula)]]
  if (is.call(right) && identical(right[[1]], quote(`(`)) && is_bar(right[[2]])) right <- right[[2]]
  if (!is_bar(right)) {
    return(list(index = right))
  }
  if (is_bar(right[[2]])) stop_siagg("The formula can have only one `|`.", class = "siagg_option_error")
  list(index = right[[2]], linear = right[[3]])
}

with_right <- function(formula, index, linear = NULL, join = "|") {
  formula[[length(formula)]] <- if (is.null(linear)) index else call(join, index, linear)
  formula
}

# The terms of each side. A dot stands for the columns that are not used otherwise.
side_terms <- function(formula, data, reserved) {
  if (length(formula) != 3) stop_siagg("The formula needs a response, as in y ~ a + b.", class = "siagg_option_error")
  sides <- split_bar(formula)
  free <- setdiff(names(data), c(all.vars(sides$linear), reserved))
  if ("." %in% all.vars(sides$index) && "X" %in% free && identical(data[["X"]], seq_along(data[["X"]]))) {
    stop_data("Column 'X' holds the row numbers that write.csv() adds. Drop it, or name the regressors.")
  }
  columns <- if (length(free)) list2DF(sapply(free, function(name) numeric(), simplify = FALSE))
  lapply(sides, function(side) {
    terms <- stats::terms(with_right(formula, side), data = columns, simplify = TRUE)
    attr(terms, "intercept") <- 1L # the link absorbs it, so factors are coded as if there were one
    terms
  })
}

check_present <- function(variables, data, environment = emptyenv()) {
  for (name in setdiff(variables, names(data))) {
    if (is.null(value <- get0(name, environment)) || is.function(value)) {
      near <- grep(name, names(data), fixed = TRUE, value = TRUE)
      hint <- if (length(near)) {
        paste0(" There is '", near[1], "': the names may be padded, or the file read with the wrong `sep`.")
      } else if (any(grepl("^X(\\.\\d+)?$", names(data))) || length(data) == 1) {
        " A title row may have been taken for the header: read the file with `skip`."
      }
      stop_data("The data has no column '", name, "'.", hint)
    }
  }
}

# Explains a formula that failed because a column in it is text.
blame_text <- function(variables, data) {
  for (name in intersect(variables, names(data))) {
    if (is.character(data[[name]])) check_factor(name, stats::na.omit(data[[name]]))
  }
}

check_factor <- function(name, column) {
  levels <- if (is.factor(column)) levels(column) else unique(column)
  if (length(levels) < 2) stop_data("Column '", name, "' has only one level in the rows that are fitted. Leave it out.")
  # factor(x) in the formula is the user's word that x is one.
  if (!grepl("^(as\\.)?(factor|ordered)\\(", name)) {
    call_python("check_factor", list(
      name = name, levels = as.list(levels), rows = length(column), declared = is.factor(column),
      remedy = "If it really is a factor, write factor(...) around it."
    ))
  }
  call_python("check_width", list(columns = length(levels) - 1L))
}

check_frame <- function(frame, data) {
  if (!nrow(frame)) {
    for (name in intersect(all.vars(stats::terms(frame)), names(data))) {
      if (all(is.na(data[[name]]))) stop_data("Column '", name, "' is empty: every value is missing. Leave it out.")
    }
    stop_data("Too few rows: there are no complete ones.")
  }
  for (name in setdiff(names(frame)[-1], "(groups)")) {
    column <- frame[[name]]
    if (is.character(column) || is.factor(column)) check_factor(name, column)
  }
}

side_matrix <- function(terms, frame, contrasts = NULL) {
  matrix <- stats::model.matrix(stats::delete.response(terms), frame, contrasts)
  dimnames(matrix) <- list(NULL, colnames(matrix))
  list(
    values = as_doubles(matrix, seq_len(ncol(matrix))[-1]),
    names = as.list(colnames(matrix)[-1]),
    terms = attr(matrix, "assign")[-1],
    contrasts = attr(matrix, "contrasts")
  )
}

# The response as numbers, and the weights: a binomial one may be a factor, or successes and failures.
response_and_weights <- function(frame, family) {
  y <- frame[[1]]
  weights <- stats::model.weights(frame)
  binomial <- family$family == "binomial"
  if (is.character(y) || is.factor(y)) {
    y <- as.factor(y)
    if (binomial && nlevels(y) > 2) {
      check_factor(names(frame)[1], as.character(y))
      stop_data("A binomial response needs two levels, and '", names(frame)[1], "' has ", nlevels(y), ".")
    }
    if (!binomial) call_python("check_response", list(name = names(frame)[1], levels = as.list(levels(y))))
    y <- as.integer(y) - 1
  } else if (binomial && NCOL(y) == 2) {
    if (any(y < 0, na.rm = TRUE)) stop_data("The counts of successes and failures cannot be negative.")
    trials <- rowSums(y)
    weights <- trials * if (is.null(weights)) 1 else weights
    y <- ifelse(trials > 0, y[, 1] / trials, 0)
  }
  if (NCOL(y) != 1) stop_data("The response must be one column, and it has ", NCOL(y), ".")
  if (is.complex(y)) stop_data("The response holds complex numbers.")
  list(y = as.double(y), weights = weights)
}

new_rows <- function(object, newdata) {
  newdata <- as.data.frame(newdata, optional = TRUE)
  terms <- stats::delete.response(object$terms)
  check_present(object$variables, newdata)
  for (name in object$variables) { # a column of bare NA has no type of its own
    if (is.logical(newdata[[name]]) && all(is.na(newdata[[name]])) && name %in% names(object$model)) {
      newdata[[name]] <- object$model[[name]][rep(NA_integer_, nrow(newdata))]
    }
  }
  frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass, xlev = object$xlevels)
  stats::.checkMFClasses(attr(terms, "dataClasses"), frame)
  offset <- stats::model.offset(frame)
  if (!is.null(object$call$offset)) {
    offset <- eval(object$call$offset, newdata, environment(terms)) + if (is.null(offset)) 0 else offset
  }
  sides <- Map(function(side, coding) side_matrix(side, frame, coding)$values, object$sides, object$contrasts)
  list(
    columns = list(exog = sides$index, exog_linear = sides$linear, offset = as_doubles(offset)),
    names = row.names(frame)
  )
}

# Calls in a formula that look at the whole column, such as a mean, a z-score or a rank. Each keeps what it learnt from
# the fitted rows, or a row's prediction would depend on the rows that come with it. siagg/_data/whole_column.py does
# the same for Python's formulas.
#
# For example, I(x - mean(x)) is kept as I(x - 4.2), and rank(x) as a look-up among the fitted values of x. A term that
# is no function of one variable, such as ave(x, g), cannot be kept. It is "sealed": known for the fitted rows alone.

# A call is tried alone on the lowest third of so many rows, and on the highest.
tried_rows <- 300

agree <- function(first, second, where_known = FALSE) {
  plain <- function(x) if (is.numeric(x)) as.double(unclass(x)) else as.character(x)
  first <- plain(first)
  second <- plain(second)
  if (length(first) != length(second) || (!where_known && any(is.na(first) != is.na(second)))) {
    return(FALSE)
  }
  numbers <- is.double(first) && is.double(second)
  close <- if (numbers) abs(first - second) <= 1e-9 * max(0, abs(first[is.finite(first)])) else FALSE
  all(first == second | close, na.rm = TRUE)
}

# A call that can be made on any of the rows of its variables. It gives NULL where it fails.
on_rows <- function(x, variables, environment) {
  function(rows = TRUE) {
    tryCatch(suppressWarnings(eval(x, lapply(variables, `[`, rows), environment)), error = function(e) NULL)
  }
}

# Whether these rows, taken alone, get the values that they got among all. NA if the call needs more rows.
holds_on <- function(made, value, rows, where_known = FALSE) {
  alone <- made(rows)
  if (is.null(alone)) NA else agree(at_rows(value, rows), alone, where_known)
}

goes_row_by_row <- function(made, value, variables) {
  # A call may change only its variables' gaps or extremes, so those rows are tried too.
  gaps <- unlist(lapply(variables, function(x) utils::head(which(is.na(x)), 1)))
  extremes <- unlist(lapply(Filter(is.numeric, variables), function(x) c(which.min(x), which.max(x))))
  some <- unique(c(round(seq(1, NROW(value), length.out = tried_rows)), extremes))
  some <- some[order(if (is.matrix(value)) value[some, 1] else value[some])]
  ends <- list(utils::head(some, length(some) %/% 3 + 1), utils::tail(some, length(some) %/% 3 + 1))
  held <- all(vapply(ends, function(rows) holds_on(made, value, sort(union(rows, gaps))), TRUE))
  # NA if the call fails on a few rows. A cut at quantiles does, and leaves fewer distinct values than it was given.
  x <- variables[[1]]
  if (is.na(held)) length(variables) > 1 || !is.numeric(x) || NROW(unique(value)) >= length(unique(x)) else held
}

ignores_order <- function(made, value) {
  isTRUE(holds_on(made, value, order((seq_len(NROW(value)) * sqrt(2)) %% 1)))
}

# As a lag or a lead does, for which new rows bring their own neighbours.
looks_one_way <- function(made, value) {
  halves <- split(seq_len(NROW(value)), seq_len(NROW(value)) > NROW(value) / 2)
  any(vapply(halves, function(rows) isTRUE(holds_on(made, value, rows, where_known = TRUE)), TRUE))
}

# A call that gives these values of one variable: as a line, as steps or by its labels. NULL if equal rows differ.
as_function_of <- function(name, x, value) {
  heights <- if (is.matrix(value)) c(value) else unname(value)
  if (NCOL(value) > 1 || !agree(heights[match(x, x)], heights)) {
    return(NULL)
  }
  variable <- as.name(name)
  first <- which(!duplicated(x) & !is.na(x))
  found <- if (is.character(x) || is.factor(x)) {
    bquote(.(heights[first])[base::match(base::as.character(.(variable)), .(as.character(x[first])))])
  } else {
    codes <- if (is.numeric(heights)) heights[first] else match(heights[first], heights)
    request <- list(x = as_doubles(x[first]), values = as_doubles(codes), numbers = is.numeric(heights))
    shape <- call_python("line_or_steps", request)
    number <- bquote(base::as.double(.(variable)))
    if (!is.null(shape$knots)) {
      bquote(stats::approx(.(shape$knots), .(shape$heights), .(number), rule = 2, ties = "ordered")[[2]])
    } else if (is.null(shape$line)) {
      bquote(.(heights[first][shape$rows + 1])[base::findInterval(.(number), .(shape$edges)) + 1])
    } else {
      bquote(.(shape$line[[2]]) + .(shape$line[[3]]) * (.(number) - .(shape$line[[1]])))
    }
  }
  if (anyNA(x)) found <- bquote(base::replace(.(found), base::is.na(.(variable)), .(heights[is.na(x)][1])))
  if (is.matrix(value)) bquote(base::as.matrix(.(found))) else found
}

only_orders_levels <- function(value, variables) {
  length(variables) == 1 && is.factor(value) && identical(as.character(value), as.character(variables[[1]]))
}

# The same for the same rows in any order.
fingerprint <- function(variables) {
  ranks <- vapply(variables, function(x) as.double(as_labels(x)), numeric(length(variables[[1]])))
  sums <- vapply(variables, function(x) sum(if (is.numeric(x)) x else nchar(as.character(x)), na.rm = TRUE), 0)
  c(crossprod(cbind(1, replace(rbind(ranks), is.na(ranks), 0))), sums)
}

# The variables of a call that have a value for each row, or NULL if it also uses a table of that many rows.
row_variables <- function(x, data, environment, rows) {
  found <- Filter(function(value) !is.function(value) && rows_in(value) == rows, sapply(
    free_names(x), look_up, data, environment,
    simplify = FALSE
  ))
  if (all(vapply(found, function(value) is.atomic(value) && is.null(dim(value)), TRUE))) {
    lapply(found, function(value) if (is.numeric(value)) as_numbers("", value) else value)
  }
}

can_learn <- function(x, variables) is.call(x) && !is_call_to(x, c("function", "~", "quote")) && length(variables) > 0

# Whether a value sums up so many rows, as a mean does.
is_summary <- function(value, rows) is.atomic(value) && length(value) %in% seq_len(rows %/% 2)

# Whether a call fails on rows that lack a factor's first level, as relevel() does.
needs_its_baseline <- function(made, value, variables) {
  only_orders_levels(value, variables) && is.null(made(which.max(as.integer(value))))
}

# Whether a call can be run on new rows as it stands: each row is its own, or brings its own neighbours.
suits_new_rows <- function(made, value, variables) {
  goes_row_by_row(made, value, variables) || (!ignores_order(made, value) && looks_one_way(made, value))
}

# The call, rewritten so that it learns nothing from new rows. `note(kind, variables)` is told of any part that is kept
# as "steps", or that is known for the fitted "rows" only.
kept_call <- function(x, variables, environment, note) {
  variables <- variables[intersect(names(variables), all.vars(x))]
  if (!can_learn(x, variables)) {
    return(x)
  }
  if (is_lags_call(x)) { # new rows bring their own history
    return(replace(x, -1, lapply(as.list(x)[-1], kept_call, variables, environment, note)))
  }
  kept_row_call(x, variables, environment, note)
}

kept_row_call <- function(x, variables, environment, note) {
  made <- on_rows(x, variables, environment)
  value <- made()
  rows <- length(variables[[1]])
  if (!is.atomic(value) || NROW(value) != rows) {
    return(if (is_summary(value, rows)) value else x)
  }
  if (needs_its_baseline(made, value, variables)) {
    variable <- as.name(names(variables))
    levels <- bquote(base::union(.(levels(value)), base::as.character(.(variable))))
    return(bquote(base::factor(.(variable), .(levels), ordered = .(is.ordered(value)))))
  }
  if (suits_new_rows(made, value, variables)) x else with_parts_kept(x, value, variables, environment, note)
}

with_parts_kept <- function(x, value, variables, environment, note) {
  for (k in seq_along(x)[-1]) if (is.call(x[[k]])) x[[k]] <- kept_call(x[[k]], variables, environment, note)
  x <- stats::makepredictcall(value, x)
  made <- on_rows(x, variables, environment)
  if (goes_row_by_row(made, value, variables)) {
    return(x)
  }
  alone <- length(variables) == 1 && ignores_order(made, value)
  found <- if (alone) as_function_of(names(variables), variables[[1]], value)
  if (is.null(found)) note("rows", variables) else if ("findInterval" %in% all.names(found)) note("steps", variables)
  if (is.null(found)) x else found
}

# Some named expressions as kept `calls`; the variables that go through `steps`; and those that are `sealed`, by name.
kept_calls <- function(calls, data, environment, rows) {
  found <- list(calls = calls, steps = NULL, sealed = list())
  for (k in which(vapply(calls, is.call, TRUE))) {
    note <- function(kind, variables) {
      if (kind == "steps") found$steps <<- union(found$steps, names(variables))
      if (kind == "rows") {
        found$sealed[[names(calls)[k]]] <<- list(names = names(variables), rows = fingerprint(variables))
      }
    }
    kept <- kept_call(calls[[k]], row_variables(calls[[k]], data, environment, rows), environment, note)
    found$calls[[k]] <- kept
  }
  found
}

# The same for a model's terms and its `offset` argument, with the kept calls as `predvars` and `offset`.
whole_column_calls <- function(terms, offset, data, environment, rows) {
  predvars <- attr(terms, "predvars")
  regressors <- seq_along(predvars)[-(1:2)]
  calls <- stats::setNames(as.list(predvars)[regressors], names(attr(terms, "dataClasses"))[regressors - 1])
  if (is.call(offset)) calls[[deparse1(offset)]] <- offset
  found <- kept_calls(calls, data, environment, rows)
  predvars[regressors] <- found$calls[seq_along(regressors)]
  offset <- if (is.call(offset)) found$calls[[deparse1(offset)]]
  list(predvars = predvars, offset = offset, steps = found$steps, sealed = found$sealed)
}

# The same for a formula of strata or fixed effects, with the kept formula as `terms`.
kept_labels <- function(formula, data, rows) {
  sealed <- list()
  kept <- function(x) {
    if (is_call_to(x, c("~", formula_operators))) {
      x[-1] <- lapply(as.list(x)[-1], kept)
      return(x)
    }
    found <- kept_calls(stats::setNames(list(x), deparse1(x)), data, environment(formula), rows)
    sealed <<- c(sealed, found$sealed)
    if (identical(found$calls[[1]], x)) x else call("I", found$calls[[1]])
  }
  terms <- kept(formula)
  list(terms = terms, sealed = sealed)
}

sealed_terms <- function(object, name) names(Filter(function(term) name %in% term$names, object$whole_column$sealed))

refuse_other_rows <- function(sealed, newdata) {
  for (label in names(sealed)) {
    term <- sealed[[label]]
    variables <- lapply(as.list(newdata)[term$names], function(x) if (is.numeric(x)) as_numbers("", x) else x)
    same <- all(lengths(variables) > 0) && all(abs(fingerprint(variables) - term$rows) <= 1e-13 * abs(term$rows))
    if (!same) stop_unsupported(call_python("why_only_fitted_rows", list(term = label)))
  }
}

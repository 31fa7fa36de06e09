# What a fit keeps of its lags() terms, so that an effect can move a whole history.

# Among a model's `predvars`, the calls of siagg's own lags() have been given `.fitted`.
is_lags_call <- function(x) is.call(x) && ".fitted" %in% names(x)

is_series_call <- function(x) is_lags_call(x) && !is.null(x$last)

lagged_arguments <- function(call) {
  arguments <- as.list(call)[-1]
  arguments[setdiff(seq_along(arguments), which(names(arguments) %in% names(formals(lags))))]
}

# The variables whose earlier values a call takes, as against those that put its rows in order.
acting_variables <- function(call) all.vars(if (is_series_call(call)) lagged_arguments(call)[[1]] else call)

uses_lags <- function(variable, terms) {
  is_own <- identical(get0("lags", environment(terms), mode = "function"), lags)
  is_own && "lags" %in% setdiff(all.names(variable), all.vars(variable))
}

# The index's histories, as Python takes them.
history_requests <- function(terms, frame, index) {
  calls <- as.list(attr(terms, "predvars"))[-1]
  found <- lapply(unique(unlist(index$terms)), function(label) {
    places <- which(attr(terms, "factors")[, label] > 0)
    if (length(places) > 1 || !is_lags_call(call <- calls[[places]])) {
      return(if (any(vapply(calls[places], uses_lags, TRUE, terms))) call_python("refuse_misplaced_lags"))
    }
    list(
      arguments = unname(lapply(lagged_arguments(variables_of(terms)[[places]]), deparse1)),
      is_series = is_series_call(call), columns = index$names[unlist(index$terms) == label],
      lags = as.list(as.integer(gsub("\\D", "", colnames(frame[[names(attr(terms, "dataClasses"))[places]]]))))
    )
  })
  Filter(Negate(is.null), found)
}

# The fitted rows' time and groups, from the first lags() that has either.
series_request <- function(terms, series, rows) {
  for (call in Filter(is_series_call, as.list(attr(terms, "predvars")))) {
    order <- lapply(as.list(call)[intersect(c("time", "groups"), names(call))], eval, series, environment(terms))
    if (length(order <- Filter(Negate(is.null), order))) {
      return(lapply(order, function(x) as_doubles(xtfrm(if (is.character(x)) factor(x) else x)[rows])))
    }
  }
}

# The variables of the series at all the given rows, since a history goes back to rows that were not fitted.
kept_series <- function(terms, data, rows) {
  calls <- Filter(is_series_call, as.list(attr(terms, "predvars")))
  found <- sapply(unique(unlist(lapply(calls, all.vars))), look_up, data, environment(terms), simplify = FALSE)
  if (length(calls)) Filter(function(x) NROW(x) == rows, found)
}

# The given rows: first the fitted ones, and then the others.
series_order <- function(object) c(object$table_rows, setdiff(seq_len(NROW(object$series[[1]])), object$table_rows))

# The variables at the fitted rows, and below those the lagged numbers at the other rows.
with_earlier_rows <- function(object, frame) {
  if (is.null(object$series)) {
    return(frame)
  }
  rows <- series_order(object)
  frame <- frame[c(seq_len(nrow(frame)), rep(NA, length(rows) - nrow(frame))), , drop = FALSE]
  for (name in names(Filter(is.numeric, object$series))) frame[[name]] <- object$series[[name]][rows]
  frame
}

# The fit with each series' call replaced by its matrix at the fitted rows. `changed` has some variables' new values, at
# the rows of with_earlier_rows(). A change of a row's time or group leaves its history alone.
with_series_fixed <- function(object, changed = list()) {
  calls <- attr(object$terms, "predvars")
  for (k in which(vapply(as.list(calls), is_series_call, TRUE))) {
    call <- calls[[k]]
    variables <- object$series
    for (role in intersect(c("time", "groups"), names(call))) {
      call[role] <- list(eval(call[[role]], variables, environment(object$terms)))
    }
    for (name in intersect(names(changed), acting_variables(call))) {
      variables[[name]] <- changed[[name]][match(seq_along(variables[[name]]), series_order(object))]
    }
    calls[[k]] <- eval(call, variables, environment(object$terms))[object$table_rows, , drop = FALSE]
  }
  attr(object$terms, "predvars") <- calls
  object
}

# The variables that do nothing but put the rows of a series in order.
ordering_variables <- function(object) {
  acting <- lapply(as.list(attr(object$terms, "predvars"))[-(1:2)], acting_variables)
  setdiff(names(object$series), c(unlist(acting), all.vars(object$call$offset)))
}

refuse_series <- function(object, tool) {
  if (any(vapply(as.list(attr(object$terms, "predvars")), is_series_call, TRUE))) {
    stop_unsupported(tool, " builds rows that have no history, which lags() needs. Use effect_curve().")
  }
}

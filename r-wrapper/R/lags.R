#' Lagged exposures
#'
#' In a formula's index, `lags()` is a history whose weights are smooth in the lag, with the smoothness learnt. Several
#' histories and ordinary columns may share an index, and with `indices = "auto"` one history may get several. After
#' the bar, each lag has a free coefficient.
#'
#' Lags are taken before incomplete rows are dropped, and never cross a group or a gap in `time`. New rows bring their
#' own history, or predict `NA`. In [effect_curve()], [average_effects()] and [average_difference()], setting the
#' variable moves its whole history, which gives the cumulative effect. A history in the columns `a`, `b` and `c` is
#' named `"a..c"` there.
#'
#' @param ... A variable and its last lag, as in `lags(temp, 21)`. Or a matrix, or several columns, that hold each row's
#'   own history in order.
#' @param last,first The longest and the shortest lag. By default `first` is 0.
#' @param time Each row's time, as numbers or dates. One lag is the least distance between two rows of a series.
#'   Without it, rows are consecutive.
#' @param groups Labels of separate series, such as cities.
#' @param .fitted How a fit keeps the length of one lag for new rows. Leave it out.
#' @param object A fit from [siagg()].
#' @param level The level of the pointwise limits.
#' @return `lags()` gives a matrix. `lag_weights()` gives a data frame of `index`, `variable`, `lag`, `weight`, `lower`
#'   and `upper`, on the slopes' scale. `plot_lags()` draws each index's weights beside its link.
#' @examplesIf siagg_available()
#' days <- data.frame(day = 1:500, ozone = rnorm(500))
#' days$visits <- c(stats::filter(days$ozone, c(1, 2, 3, 2, 1) / 3, sides = 1)) + rnorm(500)
#' fit <- siagg(visits ~ lags(ozone, 10, time = day), days)
#' lag_weights(fit)
#' plot_lags(fit)
#' average_effects(fit, "ozone")
#' @export
lags <- function(..., last = NULL, first = NULL, time = NULL, groups = NULL, .fitted = NULL) {
  given <- list(...)
  are_plain <- all(names(given) %in% c("", "x"))
  if (is.null(.fitted) && are_plain && length(given) %in% 2:3 && length(given[[2]]) == 1) {
    last <- given[[2]]
    if (length(given) == 3) first <- given[[3]]
    given <- given[1]
  }
  found <- call_python("lagged", list(
    columns = as_doubles(lagged_columns(given)), first = as_option("first", first), last = as_option("last", last),
    time = lag_times(time), groups = if (!is.null(groups)) as_doubles(as.integer(as_labels(groups))),
    step = .fitted$step
  ))
  values <- matrix(found$values, ncol = length(found$lags), dimnames = list(NULL, paste0("[", found$lags, "]")))
  kept <- list(first = first, last = last, step = found$step)
  structure(replace(values, is.na(values), NA), fitted = kept, class = c("siagg_lags", "matrix"))
}

lagged_columns <- function(given) {
  if (length(unique(vapply(given, NROW, 0))) != 1 || !all(names(given) %in% c("", "x"))) {
    stop_option(
      "lags() cannot be read. Write lags(x, last) for one column and one number, with any `first`, `time` and ",
      "`groups`; or lags(a, b, c) for columns in their order."
    )
  }
  do.call(cbind, lapply(given, function(x) as_numbers("lags", if (is.data.frame(x)) as.matrix(x) else x)))
}

# Times as Python takes them. Those that all fall at one hour are on the wall's clock, so that a day is always one lag.
lag_times <- function(time) {
  if (!inherits(time, c("Date", "POSIXt"))) {
    numbers <- if (inherits(time, "difftime")) as.double(time, units = "secs") else time
    return(if (!is.null(time)) list(values = as_doubles(as_numbers("time", numbers)), are_dates = FALSE))
  }
  on_wall <- as.double(as.POSIXct(format(time, "%Y-%m-%d %H:%M:%S"), tz = "UTC"))
  at_one_hour <- length(unique(stats::na.omit(on_wall %% 86400))) == 1
  list(values = as_doubles(if (at_one_hour) on_wall else as.double(as.POSIXct(time))), are_dates = TRUE)
}

#' @importFrom stats makepredictcall
#' @export
makepredictcall.siagg_lags <- function(var, call) {
  if (!is_call_to(call, "lags") && !identical(call[[1]], quote(siagg::lags))) {
    return(call)
  }
  kept <- attr(var, "fitted")
  columns <- if (is.null(kept$last)) lagged_arguments(call) else lagged_arguments(call)[1]
  order <- as.list(call)[intersect(c("time", "groups"), names(call))]
  as.call(c(call[[1]], columns, kept[c("first", "last")], order, list(.fitted = kept["step"])))
}

#' @rdname lags
#' @export
lag_weights <- function(object, level = 0.95) {
  found <- call_python("lag_weights", list(alpha = as_alpha(level)), object)
  data.frame(index = as.integer(found$index + 1), variable = unlist(found$variable), found[-(1:2)])
}

#' @rdname lags
#' @export
plot_lags <- function(object) plot(object, "lags")

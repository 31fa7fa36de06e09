#' The mean response along a variable
#'
#' `effect_curve()` sets a variable to each of some values in every row, and averages the response. It is corrected as
#' [average_effects()] is. `plot_effect()` draws it at once.
#'
#' @inheritParams average_effects
#' @param variables,variable A name. With several, `values` and `reference` are quantile levels, and each variable goes
#'   to its own quantile: that is a mixture's joint curve.
#' @param values By default a factor's levels, 40 values across the data, or the quantiles from 0.1 to 0.9.
#' @param reference The value to compare with: by default a factor's baseline, or else the median.
#' @param kind The `"mean"` itself, or its `"difference"` from or `"ratio"` to that at the reference.
#' @param x An effect curve.
#' @param ... Graphical parameters.
#' @return A data frame of any `by`, and `value`, `estimate`, `se`, `lower`, `upper`, `band_lower`, `band_upper` and
#'   `model`. The band holds at all of a group's values at once, and `model` is the model's own curve. Its `plot()` has
#'   95% limits. `plot_effect()` returns the fit.
#' @examplesIf siagg_available()
#' fit <- siagg(Ozone ~ Temp + Wind, airquality)
#' effect_curve(fit, "Temp", c(70, 80, 85), reference = 80, kind = "ratio")
#' plot_effect(fit, "Wind")
#' @export
effect_curve <- function(object, variables, values = NULL, reference = NULL, kind = c("mean", "difference", "ratio"),
                         by = NULL, time = NULL, level = 0.95, bootstrap = NULL, debias = NULL, learner = NULL) {
  if (!is.character(variables) && !is.list(variables)) stop_option("`variables` must be names.")
  if (length(reference) > 1) stop_option("`reference` must be one value.")
  frame <- variable_frame(object)
  groups <- group_columns(object, by)
  is_single <- length(variables) == 1 && !is.list(variables) && variables %in% c(names(frame), object$held_histories)
  at <- NULL
  code <- list(encode = function(levels) as_numbers("values", levels), decode = identity)
  if (is_single) {
    asked <- all_asked(values, reference)
    at <- checked_points(object, stats::setNames(list(asked), variables), frame)
    code <- variable_code(variables, frame[[variables]], asked)
  }
  coded <- function(given) if (!is.null(given)) as_doubles(code$encode(given))
  found <- call_python("effect_curve", list(
    model = described_model(object, frame, at), names = if (is_single) variables else as.list(variables),
    values = coded(values), reference = coded(reference), kind = match.arg(kind), by = described_groups(groups),
    method = effect_method(debias, learner, time, bootstrap), alpha = as_alpha(level)
  ), object)
  labels <- Map(group_labels, groups, found$labels[seq_along(groups)])
  names(labels) <- names(found$labels)[seq_along(groups)]
  table <- effects_frame(found, c(labels, list(value = code$decode(found$labels$value$values))))
  structure(table, panels = found$panels, class = c("siagg_curve", class(table)))
}

# In one vector. c() would turn a factor beside text into its codes, and dates after a NULL into numbers.
all_asked <- function(values, reference) {
  if (is.factor(values) || is.factor(reference)) {
    return(c(as.character(values), as.character(reference)))
  }
  if (is.null(values)) reference else c(values, reference)
}

#' @rdname effect_curve
#' @export
plot.siagg_curve <- function(x, ...) {
  if (is.null(attr(x, "panels"))) stop_unsupported("A part of an effect curve has no plot: draw the whole of it.")
  draw_panels(attr(x, "panels"), list(...))
  invisible(x)
}

#' @rdname effect_curve
#' @export
plot_effect <- function(object, variable, by = NULL, ..., bootstrap = NULL, debias = NULL, learner = NULL) {
  draw_panels(effect_panels(object, variable, by, bootstrap = bootstrap, debias = debias, learner = learner), list(...))
  invisible(object)
}

effect_panels <- function(object, variable, by, ...) {
  if (length(variable) != 1) stop_option("`variable` must be one name.")
  attr(effect_curve(object, variable, by = by, ...), "panels")
}

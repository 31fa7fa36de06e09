#' Plot a fit
#'
#' @param x A fit from [siagg()].
#' @param which `"link"`: the curve, the data, and the 95% pointwise and simultaneous bands. `"slopes"`: the slopes with
#'   their intervals, per standard deviation. `"coefficients"`: the slopes in the columns' order, as suits a spectrum.
#'   `"diagnostics"`: four views of the residuals. `"weights"`: over directions
#'   and smoothness side by side; `"sphere"` (two or three regressors), `"angle"` and `"smoothness"` are its single
#'   views. After `method = "split"`, also `"temperature"` and the preselection's `"rounds"`. After a Cox fit,
#'   `"schoenfeld"`: each column's scaled residuals against time. After a binomial one, `"calibration"`: the share of
#'   events in each tenth of the predicted risk. With [lags()], `"lags"`: each index's weights beside its link.
#' @param terms For `"schoenfeld"`, some terms or columns. By default all, or the twelve that drift most clearly.
#' @param scale For the link, `"link"` or `"response"`. By default both, where they differ.
#' @param ... Graphical parameters, such as `main` or `xlab`.
#' @return `x`, invisibly.
#' @seealso [plot_effect()]. `ggplot2::autoplot(fit, which, scale, variable, by)` gives the `"link"`, the `"slopes"`
#'   or an
#'   `"effect"` as a ggplot.
#' @examplesIf siagg_available()
#' fit <- siagg(Ozone^(1 / 3) ~ Temp + Wind + Solar.R, airquality)
#' plot(fit)
#' plot(fit, "weights")
#' plot(fit, "diagnostics")
#' @export
plot.siagg <- function(x, which = c(
                         "link", "weights", "diagnostics", "temperature", "sphere", "angle", "smoothness", "rounds",
                         "slopes", "coefficients", "schoenfeld", "calibration", "lags"
                       ), ..., scale = NULL, terms = NULL) {
  if (grepl("^effects?$", which[1])) stop_option("For a variable's effect, use plot_effect().")
  which <- match.arg(which)
  own <- list(...)
  if (!is.null(scale) && which != "link") stop_option("`scale` goes with which = \"link\".")
  if (!is.null(terms) && which != "schoenfeld") stop_option("`terms` goes with which = \"schoenfeld\".")
  view <- function(name, ...) call_python("view", list(name = name, ...), x)
  weights <- function(kind = NULL) view("weights", kind = kind)
  switch(which,
    link = draw_panels(view("link", scale = as_scale(scale)), own),
    schoenfeld = draw_panels(view(which, names = if (!is.null(terms)) as.list(terms)), own),
    slopes = ,
    calibration = ,
    lags = ,
    coefficients = draw_panels(view(which), own),
    weights = draw_weights(weights(), own),
    diagnostics = draw_panels(view("diagnostics"), own),
    temperature = draw_temperature(view("temperature"), x$temperature, own),
    sphere = draw_sphere(weights(which), own),
    angle = draw_angle(weights(which), own),
    smoothness = draw_smoothness(weights(which), own),
    rounds = draw_rounds(weights(which), own)
  )
  invisible(x)
}

as_scale <- function(scale) if (!is.null(scale)) match.arg(scale, c("link", "response"))

#' @exportS3Method ggplot2::autoplot
autoplot.siagg <- function(object, which = if (is.null(variable)) "link" else "effect", # nolint: object_name_linter.
                           scale = NULL, variable = NULL, by = NULL, ...) {
  refuse_dots(...)
  which <- match.arg(which, c("link", "slopes", "effect"))
  if ((!is.null(scale) && which != "link") || (!is.null(c(variable, by)) && which != "effect")) {
    stop_option("`scale` goes with the link, and `variable` and `by` with an effect.")
  }
  panels <- switch(which,
    link = call_python("view", list(name = "link", scale = as_scale(scale)), object),
    slopes = call_python("view", list(name = "slopes"), object),
    effect = effect_panels(object, variable, by)
  )
  gg_panel(as_drawn(panels[[length(panels)]]))
}

draw_temperature <- function(path, chosen, own) {
  finite <- is.finite(path[, 1])
  draw(own,
    x = path[finite, 1], y = path[finite, 2], ylim = range(path[, 2]), type = "o", pch = 20, col = fit_colour,
    xlab = "temperature", ylab = "mean squared leave-one-out error"
  )
  graphics::abline(v = chosen[is.finite(chosen)], h = path[!finite, 2], lty = 2)
}

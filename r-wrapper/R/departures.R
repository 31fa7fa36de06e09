#' Where the data leave the model
#'
#' `departures()` names the columns that have a curve of their own, beside the link, and any interactions.
#' `plot_departures()` draws the clearest of them, up to six, with 95% pointwise bands. `augmented()` gives the same fit
#' with them added to its predictions, residuals and goodness of fit, and so to what marginaleffects and emmeans make of
#' it. Its coefficients and tests describe the model without them. Past a column's fitted range, a departure stays as it
#' was at the end.
#'
#' @param object A fit from [siagg()].
#' @param ... Graphical parameters.
#' @return `departures()`: a data frame with a row for each column that can have a curve, and one for the
#'   `interactions`. It has their effective `df`, their `share` of the response's variance on the predictor's scale,
#'   and a `pvalue` that is adjusted for their number. The others return a fit.
#' @examplesIf siagg_available()
#' fit <- siagg(Ozone ~ Temp + Wind + Solar.R, airquality)
#' departures(fit)
#' predict(augmented(fit), data.frame(Temp = 90, Wind = 5, Solar.R = 250))
#' @export
departures <- function(object) {
  found <- call_python("departures", object = object)
  with_notes(data.frame(found$numbers, row.names = unlist(found$names)), found$notes)
}

#' @rdname departures
#' @export
plot_departures <- function(object, ...) {
  draw_panels(call_python("departure_view", object = object), list(...))
  invisible(object)
}

#' @rdname departures
#' @export
augmented <- function(object) {
  found <- call_python("augmented", object = object)
  object$fitted.values[] <- if (is.null(found$mean)) found$eta else found$mean
  object$linear.predictors[] <- found$eta
  object$residuals[] <- found$residuals
  object[c("state", "small_state")] <- found[c("state", "small_state")]
  object$augmented <- TRUE
  object
}

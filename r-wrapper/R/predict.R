#' Predict from a fit
#'
#' @param object A fit from [siagg()].
#' @param newdata A data frame; by default the fitted rows. A row with a missing value predicts `NA`.
#' @param type The mean response, the predictor on the scale of the family's link, or the index value. As for
#'   `survival::coxph()`, `"lp"` is the link's scale and `"risk"` the relative hazard. The predictor is centred so
#'   that it averages zero over the fitted rows, with their frequency and sampling weights, all strata together.
#'   `coxph()` centres it elsewhere, so compare the two by differences between rows of one stratum.
#' @param se.fit Whether to return standard errors. They allow for smoothing bias and for the estimated index.
#' @param interval None, for the mean, or for a new observation.
#' @param level The intervals' level.
#' @param weights For a prediction interval, the new observations' weights: numbers, or a formula in `newdata`. By
#'   default 1, or at the fitted rows their own.
#' @param ... Not used.
#' @return As for [predict.lm()].
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + hp, mtcars)
#' predict(fit, data.frame(wt = 3, hp = c(100, 200)), interval = "confidence")
#' @importFrom stats predict
#' @export
predict.siagg <- function(object, newdata = NULL, type = c("response", "link", "index", "lp", "risk"),
                          se.fit = FALSE, # nolint: object_name_linter.
                          interval = c("none", "confidence", "prediction"), level = 0.95, weights = NULL, ...) {
  refuse_dots(...)
  type <- as_scale_of(object, match.arg(type))
  interval <- match.arg(interval)
  uncertain <- se.fit || interval != "none"
  check_scale(object, type, uncertain, interval)
  frame <- if (!is.null(newdata)) new_frame(object, newdata)
  labels <- if (is.null(newdata)) names(object$residuals) else row.names(frame)
  weights <- new_weights(object, weights, newdata, interval)
  answer <- call_python("predict", list(
    rows = if (!is.null(newdata)) new_rows(object, frame), type = type, with_errors = isTRUE(se.fit),
    interval = interval, alpha = as_alpha(level),
    weights = weights
  ), for_predicting(object, newdata, uncertain))
  place <- function(values) if (is.null(newdata)) stats::napredict(object$na.action, values) else values
  fit <- named_rows(answer$fit, labels)
  if (interval != "none") fit <- cbind(fit = fit, lwr = answer$limits[, 1], upr = answer$limits[, 2])
  if (!se.fit) {
    return(place(fit))
  }
  list(
    fit = place(fit), se.fit = place(stats::setNames(answer$se, labels)),
    df = answer$df, residual.scale = sqrt(answer$scale)
  )
}

as_scale_of <- function(object, type) {
  if (type == "risk" && !object$family$family %in% c("cox", "conditional")) {
    stop_option("type = \"risk\" is for a Cox fit, or for matched sets.")
  }
  switch(type, lp = "link", risk = "response", type)
}

# A large fit keeps a copy of its model without the rows, so that a plain prediction need not read them.
for_predicting <- function(object, newdata, uncertain) {
  plain <- !is.null(object$small_state) && !is.null(newdata) && !uncertain && !isTRUE(object[["moved"]])
  if (plain) structure(list(state = object$small_state, n_jobs = object[["n_jobs"]]), class = "siagg") else object
}

new_weights <- function(object, weights, newdata, interval) {
  if (is.null(weights)) {
    return(NULL)
  }
  if (interval != "prediction") stop_option("`weights` go with interval = \"prediction\".")
  if (inherits(weights, "formula")) {
    weights <- if (is.null(newdata)) at_fitted_rows(object, weights, "weights") else model.frame(weights, newdata)[[1]]
  }
  as_doubles(as_numbers("weights", weights))
}

check_scale <- function(object, type, uncertain, interval) {
  if (type == "index" && uncertain) {
    stop_option("Index values have no standard errors or intervals.")
  }
  if (type == "link" && interval == "prediction" && !is_least_squares(object$family)) {
    stop_option("A new observation's interval needs type = \"response\".")
  }
}

#' The link and its confidence band
#'
#' @param object A fit from [siagg()].
#' @param z Index values; for the band, by default 200 across the data.
#' @param level The band's level.
#' @param simultaneous Whether the band holds at every `z` at once, and not at each alone.
#' @param centred Anchor the index at the regressors' means, so that the band does not depend on their origins. With
#'   `FALSE` it also carries the error in where the curve lies along the index.
#' @param term Which of several indices.
#' @param group Where each group has a link, the one whose link it is, with that group's level.
#' @param deriv 0 for the link, or 1 or 2 for a derivative.
#' @return `link_band()` gives a data frame of `z`, `link`, `lower` and `upper`; `link_values()` a vector.
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + hp, mtcars)
#' head(link_band(fit, simultaneous = TRUE))
#' link_values(fit, median(fit$index_values), deriv = 1)
#' @export
link_band <- function(object, z = NULL, level = 0.95, simultaneous = FALSE, centred = TRUE, term = NULL,
                      group = NULL) {
  options <- as_options(list(alpha = as_alpha(level), simultaneous = simultaneous, centred = centred))
  options$group <- as_group(group)
  options$term <- as_term(term)
  named_frame(call_python("link_band", c(list(z = as_doubles(z)), options), object), c("z", "link", "lower", "upper"))
}

#' @rdname link_band
#' @export
link_values <- function(object, z, deriv = 0, term = NULL, group = NULL) {
  options <- as_options(list(deriv = deriv, term = as_term(term), group = as_group(group)))
  call_python("link", c(list(z = as_doubles(z)), options), object)
}

as_term <- function(term) if (!is.null(term)) as_numbers("term", term) - 1

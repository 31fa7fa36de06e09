#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' A fit as tidy data frames
#'
#' @param x A fit from [siagg()].
#' @param conf.int,conf.level Whether to add confidence limits, and their level.
#' @param data The fitted data, with or without the rows that were dropped; by default the model frame.
#' @param newdata New rows to predict.
#' @param se_fit,interval As `se.fit` and `interval` in [predict.siagg()].
#' @param type,cluster Another covariance, as in [vcov.siagg()].
#' @param scale `"slopes"` gives the table of [as_slopes()].
#' @param type.predict,type.residuals The `type` of [predict.siagg()] and of [residuals.siagg()].
#' @param exponentiate Give hazard, odds or rate ratios. They are of the slopes, whatever the `scale`.
#' @param ... Not used.
#' @return One row a coefficient for `tidy()`, whose `component` is `"index"` or `"linear"`; one row for
#'   `glance()`; and one row an observation for `augment()`.
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + hp, mtcars)
#' tidy(fit, conf.int = TRUE)
#' glance(fit)
#' head(augment(fit))
#' @export
tidy.siagg <- function(x, conf.int = FALSE, conf.level = 0.95, # nolint: object_name_linter.
                       type = NULL, cluster = NULL, scale = c("index", "slopes"), exponentiate = FALSE, ...) {
  if (!is.na(frame_of("modelsummary", "get_estimates"))) { # it wants what belongs beside lm()
    refuse_in_table(...)
    return(slope_table(x, conf.level, list(...)[["vcov"]]))
  }
  check_dots("tidy", ...)
  if (isTRUE(exponentiate)) check_log_ratios(x)
  x <- with_covariance(x, type, cluster)
  pooled <- if ("parametric" %in% ...names()) argument_of("mice", "pool", "object") # it passes that to every tidy()
  ways <- if (is.null(pooled)) 1 else ways_for_pooling(x, mice::getfit(pooled, 1))
  # A pool is exponentiated afterwards, and only the slopes are log ratios.
  as_ratios <- isTRUE(exponentiate) || (!is.null(pooled) && has_log_ratios(x))
  if (match.arg(scale) == "slopes" || as_ratios) x <- as_slopes(x)
  table <- coefficient_rows(x, conf.int, conf.level)
  signed <- intersect(c("estimate", "statistic"), names(table))
  table[signed] <- table[signed] * ways
  if (isTRUE(exponentiate)) table <- exponentiated(table)
  cbind(table, component = ifelse(seq_len(nrow(table)) <= length(x$index), "index", "linear"))
}

coefficient_rows <- function(x, with_limits, level) {
  if (x$method != "adaptive" && !with_limits) {
    return(data.frame(term = names(x$coefficients), estimate = unname(x$coefficients)))
  }
  estimates(x, "coefficients", level)[seq_len(if (with_limits) 7 else 5)]
}

exponentiated <- function(table) {
  ratios <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
  replace(table, ratios, exp(table[ratios]))
}

check_log_ratios <- function(x) {
  if (!has_log_ratios(x)) {
    stop_option("tidy() cannot honour `exponentiate` under the ", x$family$link, " link: its slopes are no log ratios.")
  }
}

has_log_ratios <- function(x) {
  x$family$link %in% c("log", "logit", "cloglog") || is_call_to(x$terms[[2]], c("log", "log1p"))
}

# An index is known up to its sign, which under a link that turns can differ between imputations. So each takes the
# sign of the first of the fits that mice is pooling.
ways_for_pooling <- function(x, first) {
  if (is.null(x$index_values) || !identical(dim(cbind(first$index_values)), dim(cbind(x$index_values)))) {
    return(1)
  }
  ways <- sign(diag(stats::cov(as.matrix(first$index_values), as.matrix(x$index_values))))
  c(rep(ways, unlist(call_python("widths", object = x))), rep(1, length(x$coefficients) - length(x$index)))
}

#' @rdname tidy.siagg
#' @export
glance.siagg <- function(x, ...) {
  check_dots("glance", ...)
  fit <- call_python("statistics", object = x)
  likelihood <- logLik(x)
  data.frame(
    r.squared = fit$rsquared, sigma = sqrt(fit$scale), smoothness = x$smoothness[1], temperature = x$temperature[1],
    df = fit$df_model, logLik = fit$llf, AIC = stats::AIC(likelihood), BIC = stats::BIC(likelihood),
    deviance = fit$deviance, df.residual = df.residual(x), nobs = fit$nobs
  )
}

#' @rdname tidy.siagg
#' @export
augment.siagg <- function(x, data = model.frame(x), newdata = NULL, se_fit = FALSE, interval = "none",
                          conf.level = 0.95, type.predict = "response", # nolint: object_name_linter.
                          type.residuals = "response", ...) { # nolint: object_name_linter.
  check_dots("augment", ...)
  out <- as.data.frame(if (is.null(newdata)) data else newdata)
  attr(out, "terms") <- out[["(strata)"]] <- NULL
  if (is.null(newdata) && length(x$na.action)) { # pad for the dropped rows exactly when `data` has them
    class(x$na.action) <- if (nrow(out) == length(x$residuals)) "omit" else "exclude"
  }
  predicted <- predict(x, newdata, type.predict, se.fit = se_fit, interval = interval, level = conf.level)
  fit <- as.matrix(if (se_fit) predicted$fit else predicted)
  if (nrow(fit) != nrow(out)) stop_data("`data` must have the rows that were fitted.")
  out$.fitted <- unname(fit[, 1])
  if (ncol(fit) > 1) out[c(".lower", ".upper")] <- unname(fit[, 2:3, drop = FALSE])
  if (se_fit) out$.se.fit <- unname(predicted$se.fit)
  out$.index <- unname(predict(x, newdata, type = "index"))
  if (is.null(newdata)) out$.resid <- unname(residuals(x, type.residuals))
  out
}

#' The usual methods of a fitted model
#'
#' They behave as for [lm()]. [coef()] gives the unit index and then the linear coefficients; the covariance is
#' singular along the index, whose length is fixed. Degrees of freedom are effective ones. After `method = "split"`
#' there are no standard errors: use [bootstrap_index()].
#'
#' @param object,x,formula A fit from [siagg()].
#' @param parm,level Which coefficients, and the confidence level.
#' @param type Response or Pearson residuals.
#' @param formula. Changes to the formula; with a `|`, to each side of it.
#' @param evaluate Whether to refit, or only return the call.
#' @param ... For `update()`, changed arguments.
#' @return What the generic returns for [lm()].
#' @examples
#' fit <- siagg(mpg ~ wt + hp, mtcars)
#' confint(fit)
#' AIC(fit, lm(mpg ~ wt + hp, mtcars))
#' update(fit, . ~ . | am)
#' @name siagg-methods
NULL

#' @rdname siagg-methods
#' @importFrom stats vcov
#' @export
vcov.siagg <- function(object, ...) {
  labels <- names(object$coefficients)
  `dimnames<-`(call_python("covariance", object = object), list(labels, labels))
}

as_alpha <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    stop_siagg("`level` must lie strictly between 0 and 1.", class = "siagg_option_error")
  }
  1 - level
}

tidy_columns <- c("estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high")

# A table of estimates from Python, in broom's terms.
estimates <- function(object, action, level, ...) {
  table <- named_frame(call_python(action, as_options(list(alpha = as_alpha(level), ...)), object), tidy_columns)
  cbind(term = names(object$coefficients)[seq_len(nrow(table))], table)
}

label_limits <- function(limits, terms, parm, level) {
  tails <- format(100 * c(1 - level, 1 + level) / 2, trim = TRUE, scientific = FALSE, digits = 3)
  dimnames(limits) <- list(terms, paste(tails, "%"))
  if (is.null(parm)) limits else limits[parm, , drop = FALSE]
}

#' @rdname siagg-methods
#' @importFrom stats confint
#' @export
confint.siagg <- function(object, parm, level = 0.95, ...) {
  refuse_dots(...)
  table <- estimates(object, "coefficients", level)
  label_limits(cbind(table$conf.low, table$conf.high), table$term, if (!missing(parm)) parm, level)
}

#' @rdname siagg-methods
#' @importFrom stats residuals
#' @export
residuals.siagg <- function(object, type = c("response", "pearson"), ...) {
  refuse_dots(...)
  values <- object$residuals
  if (match.arg(type) == "pearson" || is.null(values)) {
    values <- stats::setNames(call_python("pearson", object = object), names(values))
  }
  stats::naresid(object$na.action, values)
}

#' @rdname siagg-methods
#' @importFrom stats nobs
#' @export
nobs.siagg <- function(object, ...) object$nobs

#' @rdname siagg-methods
#' @importFrom stats logLik
#' @export
logLik.siagg <- function(object, ...) {
  fit <- call_python("statistics", object = object)
  # As for lm(), R counts a Gaussian variance as a parameter; statsmodels does not.
  df <- fit$df_model + 1 + (object$family$family == "gaussian")
  structure(fit$llf, df = df, nobs = fit$nobs, class = "logLik")
}

#' @rdname siagg-methods
#' @importFrom stats df.residual
#' @export
df.residual.siagg <- function(object, ...) call_python("statistics", object = object)$df_resid

#' @rdname siagg-methods
#' @importFrom stats deviance
#' @export
deviance.siagg <- function(object, ...) call_python("statistics", object = object)$deviance

#' @rdname siagg-methods
#' @importFrom stats sigma
#' @export
sigma.siagg <- function(object, ...) sqrt(call_python("statistics", object = object)$scale)

#' @rdname siagg-methods
#' @importFrom stats family
#' @export
family.siagg <- function(object, ...) object$family

#' @rdname siagg-methods
#' @importFrom stats formula
#' @export
formula.siagg <- function(x, ...) x$formula

#' @rdname siagg-methods
#' @importFrom stats model.frame
#' @export
model.frame.siagg <- function(formula, ...) formula$model

#' @rdname siagg-methods
#' @importFrom stats update
#' @export
update.siagg <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter.
  call <- object$call
  if (!missing(formula.)) {
    change <- stats::as.formula(formula.)
    old <- split_bar(object$formula)
    new <- split_bar(change)
    index <- stats::update(with_right(object$formula, old$index), with_right(change, new$index))
    linear <- old$linear
    if (!is.null(new$linear)) {
      linear <- stats::update(with_right(~1, if (is.null(linear)) 1 else linear), with_right(~1, new$linear))[[2]]
    }
    call$formula <- with_right(index, index[[3]], if (!identical(linear, 1)) linear)
  }
  changes <- match.call(expand.dots = FALSE)$...
  if (sum(nzchar(names(changes))) < length(changes)) stop_siagg("Every change needs a name.")
  for (name in names(changes)) {
    if (!is.null(changes[[name]]) || name %in% names(call)) call[[name]] <- changes[[name]]
  }
  if (evaluate) eval(call, parent.frame()) else call
}

# lmtest's default would take t on the residual degrees of freedom, also for a GLM and for clusters.
#' @exportS3Method lmtest::coeftest
coeftest.siagg <- function(x, vcov. = NULL, df = NULL, ...) { # nolint: object_name_linter.
  if (is.null(df)) df <- call_python("degrees_of_freedom", object = x)
  lmtest::coeftest.default(x, vcov. = vcov., df = df, ...)
}

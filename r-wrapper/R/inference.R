#' Marginal effects, and the index with one coefficient fixed at 1
#'
#' `marginal_effects()` gives each column's effect on the mean response; a dummy's is the difference from its baseline
#' level. It holds the other columns fixed, so with squares or interactions use [average_effects()].
#' `normalize_index()` rescales the index, for fields that report it that way. Its tests are those of the coefficients,
#' and its limits are Fieller's.
#'
#' @param object A fit from [siagg()].
#' @param at Average over the rows, or evaluate at their `"mean"` or `"median"`.
#' @param name The regressor whose coefficient becomes 1.
#' @param level The intervals' level.
#' @return A data frame of terms, estimates, errors, tests and limits.
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + hp | am, mtcars)
#' marginal_effects(fit)
#' normalize_index(fit, "wt")
#' @export
marginal_effects <- function(object, at = "overall", level = 0.95) {
  effects <- estimates(object, "margins", level, at = at)
  if (length(shared <- shared_variables(object))) {
    warn_siagg(
      "Variable ", toString(
        sQuote(shared, FALSE)
      ), " feeds several columns, which cannot change one at a time, so their ",
      "effects are not its effect. Use average_effects().",
      class = "effects"
    )
  }
  with_scale(object, effects)
}

#' @rdname marginal_effects
#' @export
normalize_index <- function(object, name, level = 0.95) {
  estimates(object, "normalize", level, name = if (is.numeric(name)) names(object$index)[name] else name)
}

as_htest <- function(object, method, statistic, p_value, parameter = NULL) {
  structure(list(
    statistic = statistic, parameter = parameter, p.value = p_value, method = method,
    data.name = deparse1(object$formula)
  ), class = "htest")
}

specification_test <- function(object, action, test = call_python(action, object = object)) {
  advice <- if (test$null == "one index is enough" && test$pvalue < 0.05) "(for several, use indices = \"auto\")"
  as_htest(object, paste(c("Score test that", test$null, advice), collapse = " "), c(z = test$statistic), test$pvalue)
}

#' Does the index matter, would a linear model do, and is one index enough?
#'
#' The tests keep their size although the direction was searched for, and allow for varying noise and for the fit's
#' clusters. A small p-value rejects the simpler model.
#'
#' @param object A fit from [siagg()].
#' @return An `htest`.
#' @examplesIf siagg_available()
#' fit <- siagg(Ozone^(1 / 3) ~ Temp + Wind + Solar.R, airquality)
#' test_index(fit)
#' test_linearity(fit)
#' test_single_index(fit)
#' @export
test_linearity <- function(object) specification_test(object, "test_linearity")

#' @rdname test_linearity
#' @export
test_single_index <- function(object) specification_test(object, "test_single_index")

#' @rdname test_linearity
#' @export
test_index <- function(object) specification_test(object, "test_index")

#' The index on the scale of a linear model's coefficients
#'
#' The unit index, scaled so that it spreads the predictor as widely as the link does. If the link is straight these are
#' the coefficients of [lm()] or [glm()]. Where the link goes one way they have the signs of the effects, so under one
#' that falls, not the index's. A one-column term of a sum has the slope of its link's regression on that column.
#'
#' The marginaleffects package has a function of the same name. Any other model, or any further argument, is passed on
#' to it, so attaching siagg breaks none of its calls.
#'
#' `as_slopes()` is the same fit, with [coef()], [vcov()], [confint()] and the tests on the scale of the slopes. It is
#' what belongs beside a linear model in a table, or in a pooling of imputations.
#'
#' @param object A fit from [siagg()].
#' @param ... For `marginaleffects::slopes()`.
#' @return A named vector; from `as_slopes()`, a fit.
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + hp, mtcars)
#' slopes(fit)
#' confint(as_slopes(fit))
#' @export
slopes <- function(object, ...) {
  if (missing(object) || ...length() || !inherits(object, "siagg")) {
    if (!requireNamespace("marginaleffects", quietly = TRUE)) stop_siagg("slopes() takes a fit from siagg() alone.")
    call <- match.call()
    call[[1]] <- quote(marginaleffects::slopes)
    if (!missing(object) && !...length()) call$object <- object # it was evaluated above, and is not fitted twice
    names(call)[names(call) == "object"] <- ""
    return(eval(call, parent.frame()))
  }
  if (isTRUE(object[["moved"]])) {
    return(moved_slopes(object))
  }
  stats::setNames(call_python("slopes", object = object), names(object$index))
}

#' @rdname slopes
#' @export
as_slopes <- function(object) {
  found <- call_python("as_slopes", object = object)
  object$coefficients[] <- found$params
  object$state <- found$state
  object$on_slopes <- TRUE
  object
}

#' Each column's share of its index
#'
#' A share is the size of a column's slope per standard deviation, over the sum of those in its index. Shares suit a
#' mixture of exposures that is fitted with `signs`. The limits run from 0 to 1 where the index has no clear effect.
#'
#' @param object A fit from [siagg()].
#' @param interval Whether to give confidence limits.
#' @param level Their level.
#' @return A named vector, or with `interval` a data frame of `share`, `lower` and `upper`.
#' @examplesIf siagg_available()
#' shares(siagg(mpg ~ wt + hp + disp, mtcars, signs = -1), interval = TRUE)
#' @export
shares <- function(object, interval = FALSE, level = 0.95) {
  if (!isTRUE(interval) && !isFALSE(interval)) stop_option("`interval` must be TRUE or FALSE.")
  if (!interval) {
    return(stats::setNames(call_python("shares", object = object), names(object$index)))
  }
  found <- call_python("get_shares", list(alpha = as_alpha(level)), object)
  `rownames<-`(named_frame(found, c("share", "lower", "upper")), names(object$index))
}

#' Wald test of restrictions on the coefficients
#'
#' @param object A fit from [siagg()].
#' @param restriction Text such as `"a = b, c = 0"`, or a matrix with a column for each coefficient.
#' @param rhs For a matrix, the values that its rows should give.
#' @return An `htest`. With one restriction it is the square of the t-test.
#' @examplesIf siagg_available()
#' wald_test(siagg(mpg ~ wt + hp + qsec, mtcars), "hp = 0, qsec = 0")
#' @export
wald_test <- function(object, restriction, rhs = 0) {
  if (is.character(restriction)) {
    if (!missing(rhs)) stop_siagg("`rhs` goes with a matrix; in text, write it after `=`.")
    restriction <- as.list(restriction)
  } else {
    restriction <- list(matrix = as_doubles(restriction), values = as_doubles(rhs))
  }
  test <- call_python("wald_test", list(restriction = restriction), object)
  as_htest(object, "Wald test", unlist(test$statistic), test$pvalue, unlist(test$df))
}

#' Bootstrap a fit
#'
#' Refits on resampled rows, or clusters, with the search included and the signs aligned. Take standard errors from
#' `vcov()`, which is on the scale of the fit's own: the spread of the unit vectors depends on the columns' units.
#'
#' @param object A fit from [siagg()]; for the other functions, its bootstrap.
#' @param reps The number of refits.
#' @param seed Fixes the resamples. R's own random state is neither used nor changed.
#' @param n_jobs Threads; they change no number.
#' @param progress Whether to show a bar; by default one appears after two seconds in an interactive session.
#' @param parm,level Which coefficients, and the level of their percentile intervals.
#' @param ... Not used.
#' @return A matrix of class `siagg_bootstrap`: one row a refit, one column a coefficient. After
#'   `method = "regularized"`, `selection_frequency()` gives the share of the refits that selected each column.
#' @examplesIf siagg_available()
#' confint(bootstrap_index(siagg(mpg ~ wt + hp, mtcars), reps = 50))
#' @export
bootstrap_index <- function(object, reps = 200, seed = 0, n_jobs = NULL, progress = NULL) {
  options <- as_options(list(reps = reps, seed = seed, n_jobs = n_jobs, progress = progress))
  found <- call_python("bootstrap", options, object)
  labels <- names(object$coefficients)
  structure(`colnames<-`(found$params, labels),
    rescaled = found$rescaled, selection_frequency = stats::setNames(found$frequency, names(object$index)),
    class = c("siagg_bootstrap", "matrix", "array")
  )
}

#' @rdname bootstrap_index
#' @export
confint.siagg_bootstrap <- function(object, parm, level = 0.95, ...) {
  refuse_dots(...)
  limits <- call_python("percentiles", list(refits = as_doubles(unclass(object)), alpha = as_alpha(level)))
  label_limits(limits, colnames(object), if (!missing(parm)) parm, level)
}

#' @rdname bootstrap_index
#' @export
vcov.siagg_bootstrap <- function(object, ...) {
  refuse_dots(...)
  stats::cov(`colnames<-`(attr(object, "rescaled"), colnames(object)), use = "pairwise")
}

#' @rdname bootstrap_index
#' @export
selection_frequency <- function(object) {
  if (!inherits(object, "siagg_bootstrap")) stop_siagg("`object` must come from bootstrap_index().")
  attr(object, "selection_frequency")
}

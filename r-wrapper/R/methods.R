#' The usual methods of a fitted model
#'
#' They behave as for [lm()]. [coef()] gives the unit index and then the linear coefficients. The covariance is the
#' one to test them with: for the index, that of the [slopes()], rescaled as the index is. So no test depends on any
#' column's unit. The index's intervals lie within -1 and 1, and leave out zero exactly when its test rejects. Degrees
#' of freedom are effective ones; for a survey, [df.residual()] gives those of its design. [weights()] is
#' the product of every kind that the fit has. After `method = "split"` there are no standard errors: use
#' [bootstrap_index()].
#'
#' @param object,x,formula A fit from [siagg()].
#' @param parm,level Which coefficients, and the confidence level.
#' @param type The kind of residuals; or another covariance, named as in the `cov_type` of [siagg()].
#' @param cluster Clusters for the covariance: a formula such as `~ firm` or `~ firm + year`, or a vector.
#' @param cov_kwds The covariance's options, as in [siagg()].
#' @param formula. Changes to the formula; with a `|`, to each side of it. A minus removes a term from either side.
#' @param data For `model.matrix()`, new rows. Its columns are those of `coef()`.
#' @param evaluate Whether to refit, or only return the call.
#' @param ... For `update()`, changed arguments. Elsewhere, one that would change the answer for `lm()` is an error.
#' @return What the generic returns for [lm()].
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + hp, mtcars)
#' confint(fit)
#' AIC(fit, lm(mpg ~ wt + hp, mtcars))
#' update(fit, . ~ . | am)
#' @name siagg-methods
NULL

#' @rdname siagg-methods
#' @importFrom stats vcov
#' @export
vcov.siagg <- function(object, type = NULL, cluster = NULL, cov_kwds = NULL, ...) {
  check_dots("vcov", ...)
  object <- with_covariance(object, type, cluster, cov_kwds)
  signalCondition(structure(list(fit = object), class = c("siagg_covariance", "condition")))
  as_covariance(call_python("covariance", object = object), object)
}

as_alpha <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    stop_option("`level` must lie strictly between 0 and 1.")
  }
  1 - level
}

tidy_columns <- c("estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high")

effect_columns <- function(object) union(rownames(object$indices), coefficient_columns(object))

# A table of estimates from Python, in broom's terms.
estimates <- function(object, action, level, ...) {
  table <- named_frame(call_python(action, as_options(list(alpha = as_alpha(level), ...)), object), tidy_columns)
  labels <- if (action == "margins") effect_columns(object) else names(object$coefficients)
  cbind(term = labels[seq_len(nrow(table))], table)
}

label_limits <- function(limits, terms, parm, level) {
  tails <- format(100 * c(1 - level, 1 + level) / 2, trim = TRUE, scientific = FALSE, digits = 3)
  dimnames(limits) <- list(terms, paste(tails, "%"))
  if (is.null(parm)) limits else limits[parm, , drop = FALSE]
}

#' @rdname siagg-methods
#' @importFrom stats confint
#' @export
confint.siagg <- function(object, parm, level = 0.95, type = NULL, cluster = NULL, ...) {
  refuse_dots(...)
  table <- estimates(with_covariance(object, type, cluster), "coefficients", level)
  label_limits(cbind(table$conf.low, table$conf.high), table$term, if (!missing(parm)) parm, level)
}

#' @rdname siagg-methods
#' @importFrom stats residuals
#' @export
residuals.siagg <- function(object, type = c("response", "pearson", "deviance", "working", "martingale", "scaledsch"),
                            ...) {
  refuse_dots(...)
  values <- object$residuals
  if (identical(type, "schoenfeld")) stop_unsupported("Schoenfeld residuals come scaled: give type = \"scaledsch\".")
  type <- match.arg(type)
  if (type == "scaledsch") {
    return(schoenfeld_residuals(object))
  }
  if (type == "martingale" && object$family$family != "cox") stop_option("Martingale residuals are for a Cox fit.")
  if (type == "martingale") type <- "response"
  if (type != "response" || is.null(values)) {
    values <- stats::setNames(call_python("residuals", list(kind = type), object), names(values))
  }
  stats::naresid(object$na.action, values)
}

#' @rdname siagg-methods
#' @importFrom stats nobs
#' @export
nobs.siagg <- function(object, ...) {
  check_dots("nobs", ...)
  object$nobs
}

#' @rdname siagg-methods
#' @importFrom stats logLik
#' @export
logLik.siagg <- function(object, ...) {
  check_dots("logLik", ...)
  fit <- call_python("statistics", object = object)
  # As for lm(), R counts a Gaussian variance as a parameter; statsmodels does not.
  df <- fit$parameters + (object$family$family == "gaussian")
  structure(fit$llf, df = df, nobs = if (is.null(fit$events)) fit$nobs else fit$events, class = "logLik")
}

#' @rdname siagg-methods
#' @importFrom stats df.residual
#' @export
df.residual.siagg <- function(object, ...) {
  check_dots("df.residual", ...)
  # As for svyglm(), a survey's are those of its design. Some packages read a clustered fit's tests' here too.
  kind <- call_python("dependence", object = object)
  is_for_tests <- kind == "survey" || (kind == "clusters" && is_read_for_a_test())
  if (is_for_tests) call_python("degrees_of_freedom", object = object) else rows_left(object)
}

is_read_for_a_test <- function() {
  readers <- c(pool = "mice", D1 = "mice", D2 = "mice", D3 = "mice", linearHypothesis = "car", waldtest = "lmtest")
  !all(is.na(mapply(frame_of, readers, names(readers))))
}

rows_left <- function(object) call_python("statistics", object = object)$df_resid

#' @rdname siagg-methods
#' @importFrom stats weights
#' @export
weights.siagg <- function(object, type = "prior", ...) {
  check_dots("weights", ...)
  if (!identical(type, "prior")) stop_option("A siagg fit keeps only the \"prior\" weights.")
  stats::napredict(object$na.action, row_weights(object))
}

# The product of every kind of weight that the fit has, or NULL.
row_weights <- function(object) {
  kinds <- list(object[["weights"]], object$model[["(freq_weights)"]], object$model[["(prob_weights)"]])
  Reduce(`*`, Filter(length, kinds))
}

#' @rdname siagg-methods
#' @importFrom stats deviance
#' @export
deviance.siagg <- function(object, ...) {
  check_dots("deviance", ...)
  call_python("statistics", object = object)$deviance
}

#' @rdname siagg-methods
#' @importFrom stats sigma
#' @export
sigma.siagg <- function(object, ...) {
  check_dots("sigma", ...)
  sqrt(call_python("statistics", object = object)$scale)
}

#' @rdname siagg-methods
#' @importFrom stats family
#' @export
family.siagg <- function(object, ...) {
  check_dots("family", ...)
  object$family
}

#' @rdname siagg-methods
#' @importFrom stats formula
#' @export
formula.siagg <- function(x, ...) {
  check_dots("formula", ...)
  if (!identical(sys.function(sys.parent()), stats::expand.model.frame)) {
    return(x$formula)
  }
  # That function, through which sandwich finds clusters, reads the caller's table again, and takes the bar for an "or".
  if (has_moved(x, current_table(x))) {
    stop_data("The data have been sorted or changed since the fit. Use vcov(fit, cluster = ~ id), or pass a vector.")
  }
  stats::formula(x$terms)
}

#' @rdname siagg-methods
#' @importFrom stats model.frame
#' @export
model.frame.siagg <- function(formula, ...) {
  check_dots("model.frame", ...)
  formula$model
}

#' @rdname siagg-methods
#' @importFrom stats model.matrix
#' @export
model.matrix.siagg <- function(object, data = NULL, ...) {
  check_dots("model.matrix", ...)
  frame <- if (is.null(data)) fitted_frame(object) else new_frame(object, data)
  whole <- coded(object$terms, frame, flat_contrasts(object))
  if (length(attr(whole, "sparse"))) {
    return(with_sparse_columns(whole, object$terms, seq_len(ncol(whole))[-1])$matrix[, coefficient_columns(object)])
  }
  kept <- match(coefficient_columns(object), colnames(whole))
  matrix <- `rownames<-`(whole[, kept, drop = FALSE], row.names(frame))
  structure(matrix, assign = attr(whole, "assign")[kept], contrasts = attr(whole, "contrasts"))
}

editable_formula <- function(object) if (is.null(object$given_formula)) object$formula else object$given_formula

# The model matrix's column behind each coefficient. Fits of format version 1 have one for each.
coefficient_columns <- function(object) if (is.null(object$columns)) names(object$coefficients) else object$columns

fitted_frame <- function(object) {
  if (!nrow(object$model)) stop_unsupported("This needs the data, which remove_data() removed.")
  object$model
}

#' @rdname siagg-methods
#' @importFrom stats update
#' @export
update.siagg <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter.
  call <- object$call
  if (!missing(formula.)) call$formula <- updated_formula(
    editable_formula(object), stats::formula(stats::as.formula(formula.))
  )
  changes <- match.call(expand.dots = FALSE)$...
  if (sum(nzchar(names(changes))) < length(changes)) stop_siagg("Every change needs a name.")
  for (name in names(changes)) {
    if (!is.null(changes[[name]]) || name %in% names(call)) call[[name]] <- changes[[name]]
  }
  if (isTRUE(object$augmented)) call <- as.call(list(quote(siagg::augmented), call))
  if (isTRUE(object$on_slopes)) call <- as.call(list(quote(siagg::as_slopes), call))
  if (evaluate) eval(call, parent.frame()) else call
}

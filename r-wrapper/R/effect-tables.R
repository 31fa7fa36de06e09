#' Effects in tables, and pooled over imputations
#'
#' A table from [average_effects()], [average_difference()] or [effect_curve()] can stand where a model would: in
#' `modelsummary::modelsummary()` beside [lm()], or in a list for `mice::pool()`. Each effect is a term, named as a
#' linear model's coefficient would be and followed by any group.
#'
#' @param x,object Such a table, or some of its rows.
#' @param conf.int,conf.level Whether to add confidence limits, and their level.
#' @param exponentiate For ratios, `FALSE` gives their logarithms, which is how mice pools them. Summarise that pool
#'   with `exponentiate = TRUE`.
#' @param ... Not used.
#' @return As for [tidy.siagg()]. The degrees of freedom are those of the fit's tests.
#' @examplesIf siagg_available()
#' effects <- average_effects(siagg(mpg ~ wt + hp | factor(cyl), mtcars))
#' tidy(effects, conf.int = TRUE)
#' @export
tidy.siagg_effects <- function(x, conf.int = FALSE, conf.level = 0.95, # nolint: object_name_linter.
                               exponentiate = NULL, ...) {
  refuse_for_effects(...)
  about <- about_effects(x)
  is_ratio <- about$kind == "ratio"
  if (isTRUE(exponentiate) && !is_ratio) {
    stop_option("These effects are differences. Ask effect_curve() or average_difference() for kind = \"ratio\".")
  }
  found <- call_python("effect_tests", c(about[c("kind", "link", "bound", "df", "tested")], list(
    estimate = as_doubles(x$estimate), se = as_doubles(x$se), contrast = as.list(x$contrast),
    alpha = as_alpha(conf.level), logarithm = is_ratio && isFALSE(exponentiate)
  )))
  terms <- paste0(if (is_ratio && isFALSE(exponentiate)) "log ", effect_terms(x))
  cbind(term = terms, named_frame(found, tidy_columns))[seq_len(if (conf.int) 7 else 5)]
}

#' @rdname tidy.siagg_effects
#' @export
glance.siagg_effects <- function(x, ...) data.frame(nobs = nobs(x), df.residual = df.residual(x))

#' @rdname tidy.siagg_effects
#' @export
nobs.siagg_effects <- function(object, ...) about_effects(object)$nobs

#' @rdname tidy.siagg_effects
#' @export
df.residual.siagg_effects <- function(object, ...) about_effects(object)$df

#' @rdname tidy.siagg_effects
#' @importFrom stats coef
#' @export
coef.siagg_effects <- function(object, ...) stats::setNames(object$estimate, effect_terms(object))

#' @rdname tidy.siagg_effects
#' @export
vcov.siagg_effects <- function(object, ...) {
  refuse_dots(...)
  about <- about_effects(object)
  if (is.null(about$correlation_root)) {
    stop_unsupported("The covariance is not kept for curves by group, nor for very many effects. Ask for fewer.")
  }
  root <- about$correlation_root[fitted_effects(object), , drop = FALSE]
  found <- `diag<-`(tcrossprod(root), 1) * outer(object$se, object$se)
  `dimnames<-`(found, rep(list(effect_terms(object)), 2))
}

#' @rdname tidy.siagg_effects
#' @param parm Some terms, by their names or places.
#' @param level The limits' level.
#' @export
confint.siagg_effects <- function(object, parm = effect_terms(object), level = 0.95, ...) {
  refuse_dots(...)
  limits <- as.matrix(tidy(object, TRUE, level)[c("conf.low", "conf.high")])
  dimnames(limits) <- list(effect_terms(object), paste(format(50 + c(-50, 50) * level, trim = TRUE), "%"))
  limits[parm, , drop = FALSE]
}

# lmtest would test a ratio against 0.
#' @exportS3Method lmtest::coeftest
coeftest.siagg_effects <- function(x, vcov. = NULL, ...) { # nolint: object_name_linter.
  refuse_for_effects(vcov = vcov.)
  found <- tidy(x, exponentiate = FALSE)
  plain <- list(coefficients = stats::setNames(found$estimate, found$term), df.residual = df.residual(x))
  lmtest::coeftest.default(plain, diag(found$std.error^2, nrow(found)), ...)
}

# Python's table of effects, with these columns of labels before the numbers.
effects_frame <- function(found, labels = list()) {
  table <- do.call(data.frame, c(lapply(found$front, unlist), labels, found$numbers))
  table$scale <- found$scale
  table$model <- found$model
  about <- c(found$about, list(keys = effect_keys(table), numbers = cbind(table$estimate, table$se)))
  about$terms <- term_names(labels, found$naming)
  with_notes(structure(table, about = about, class = c("siagg_effects", class(table))), found$notes)
}

effect_labels <- function(table) as.data.frame(table)[seq_len(match("estimate", names(table)) - 1)]

effect_keys <- function(table) do.call(paste, unname(effect_labels(table)))

# Where a table's rows stood when it was made. Taking rows keeps its attributes, and so does binding others to it.
fitted_effects <- function(table) {
  about <- attr(table, "about")
  rows <- if (all(c("estimate", "se") %in% names(table))) match(effect_keys(table), about$keys)
  numbers <- cbind(table$estimate, table$se)
  if (is.null(about) || is.null(rows) || anyNA(rows) || !identical(numbers, about$numbers[rows, , drop = FALSE])) {
    stop_unsupported("This table of effects was changed. Give it whole, or only some of its rows.")
  }
  rows
}

about_effects <- function(table) {
  fitted_effects(table)
  attr(table, "about")
}

effect_terms <- function(table) attr(table, "about")$terms[fitted_effects(table)]

# Each row's name. A label that depends on the data gives way to Python's alias, so that imputations agree on it.
term_names <- function(labels, naming) {
  parts <- unname(Map(paste, names(labels), "=", labels))
  for (k in which(lengths(naming$aliases) > 0)) parts[[k]] <- unlist(naming$aliases[[k]])
  within <- if (length(parts)) apply(do.call(cbind, parts), 1, function(own) toString(own[nzchar(own)]))
  if (is.null(naming)) {
    return(within)
  }
  if (length(parts)) paste0(unlist(naming$terms), " | ", within, naming$suffix) else unlist(naming$terms)
}

# subset() names the columns too, and then a data frame would lose what is known about it.
#' @export
`[.siagg_effects` <- function(x, ...) {
  found <- NextMethod()
  if (is.data.frame(found)) attr(found, "about") <- attr(x, "about")
  found
}

refuse_for_effects <- function(..., vcov = NULL) {
  refuse_in_table(...)
  if (!is.null(vcov)) stop_option("A table of effects has the errors of its fit. Choose the covariance there.")
}

# parameters would take a data frame for draws from a posterior.
#' @exportS3Method parameters::model_parameters
model_parameters.siagg_effects <- function(model, ci = 0.95, exponentiate = FALSE, ...) { # nolint: object_name_linter.
  if (isTRUE(exponentiate)) stop_option("A table of effects is shown as it is. For ratios, ask for kind = \"ratio\".")
  table <- tidy(model, TRUE, if (is.null(ci)) 0.95 else ci, ...)
  parameters_table(cbind(table, df = df.residual(model)), ci, "Effect", ...)
}

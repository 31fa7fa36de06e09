# Tables that set a fit beside linear models: parameters, performance, modelsummary and texreg. They show the slopes.

# As tidy() gives it, with `df`. A matrix is on the scale of the unit index, unless it is marked as the slopes'.
slope_table <- function(object, level, vcov = NULL, vcov_args = NULL) {
  if (is.null(vcov) && modelsummary_wants_classical()) vcov <- "classical"
  if (object$method != "adaptive" && is.null(vcov)) {
    return(tidy(object, scale = "slopes")[c("term", "estimate")])
  }
  own <- under_vcov(object, vcov, vcov_args)
  clustered <- with_covariance(object, NULL, if (is.null(own)) vcov_args[["cluster"]]) # for its degrees of freedom
  fit <- as_slopes(if (is.null(own)) clustered else own)
  table <- cbind(estimates(fit, "coefficients", level), df = call_python("degrees_of_freedom", object = fit))
  if (!is.null(own)) {
    return(table)
  }
  with_wald_tests(table, insight::get_varcov(object, vcov = vcov, vcov_args = vcov_args), stats::vcov(clustered), level)
}

# The table with Wald tests from a `given` covariance. Its own errors go with the covariance `own_scale`.
with_wald_tests <- function(table, given, own_scale, level) {
  if (!all(table$term %in% colnames(given))) stop_option("`vcov` must have a named column for each coefficient.")
  per_error <- if (is_on_slopes(given) || is_on_slopes(own_scale)) 1 else table$std.error / sqrt(diag(own_scale))
  table$std.error <- unname(per_error * sqrt(diag(given)[table$term]))
  table$statistic <- table$estimate / table$std.error
  table$p.value <- 2 * stats::pt(-abs(table$statistic), table$df)
  margin <- stats::qt(1 - as_alpha(level) / 2, table$df) * table$std.error
  table[c("conf.low", "conf.high")] <- table$estimate + cbind(-margin, margin)
  table
}

# The `vcov` that one of modelsummary's functions was called with, which it has since overwritten.
asked_of_modelsummary <- function(frame) {
  caller <- sys.frame(sys.parents()[frame])
  call <- match.call(sys.function(frame), sys.call(frame), envir = caller)
  if ("vcov" %in% names(call)) suppressWarnings(eval(call$vcov, caller)) else getOption("modelsummary_vcov")
}

# modelsummary takes any model's default errors for the classical ones, and so asks for nothing under that name.
modelsummary_wants_classical <- function() {
  column <- frame_of("modelsummary", "get_estimates")
  table <- frame_of("modelsummary", "modelsummary")
  asked <- if (!is.na(column)) asked_of_modelsummary(if (is.na(table)) column else table)
  if (length(asked) > 1 && !is.na(table) && (is.character(asked) || is.list(asked))) {
    asked <- asked[read_frame(sys.frame(sys.parents()[column]), "i", "modelsummary")]
  }
  if (is.list(asked) && length(asked) == 1) asked <- asked[[1]]
  is.character(asked) && isTRUE(tolower(asked) %in% c("iid", "classical", "constant"))
}

# The name of the fit's own covariance, for the foot of a table.
modelsummary_label <- function(x, vcov_type = NULL, ...) {
  if (x$method == "adaptive" && !isTRUE(vcov_type == "IID")) {
    is_survey <- call_python("dependence", object = x) == "survey"
    data.frame(vcov.type = if (is_survey) "survey design" else call_python("covariance_kind", object = x))
  }
}

coefficient_heading <- function(family, exponentiate) {
  kind <- if (family$family %in% c("cox", "conditional")) family$family else family$link
  if (kind == "log" && !grepl("poisson|negative", family$family, ignore.case = TRUE)) kind <- "mean"
  headings <- switch(kind,
    cox = c("Log-Hazard", "Hazard Ratio"),
    conditional = ,
    logit = c("Log-Odds", "Odds Ratio"),
    log = c("Log-Mean", "IRR"),
    mean = c("Log-Mean", "Mean Ratio"),
    c("Coefficient", "exp(Coefficient)")
  )
  headings[1 + exponentiate]
}

as_parameters <- function(table, ci) {
  if (is.null(table$df)) {
    return(data.frame(Parameter = table$term, Coefficient = table$estimate))
  }
  found <- data.frame(
    Parameter = table$term, Coefficient = table$estimate, SE = table$std.error, CI = if (is.null(ci)) NA else ci,
    CI_low = table$conf.low, CI_high = table$conf.high, t = table$statistic, df_error = table$df, p = table$p.value
  )
  if (is.infinite(table$df[1])) names(found)[names(found) == "t"] <- "z"
  if (is.null(ci)) found[!startsWith(names(found), "CI")] else found
}

parameters_as_ratios <- function(table) {
  ratios <- intersect(c("Coefficient", "CI_low", "CI_high"), names(table))
  table[ratios] <- exp(table[ratios])
  if (!is.null(table$SE)) table$SE <- table$SE * table$Coefficient
  table
}

matching <- function(names, keep, drop) {
  matches <- function(patterns) grepl(paste(patterns, collapse = "|"), names, perl = TRUE)
  (is.null(keep) | matches(keep)) & (is.null(drop) | !matches(drop))
}

# A table as tidy() gives it, with `df`, in the form of parameters' own.
parameters_table <- function(table, ci, heading, exponentiate = FALSE, p_adjust = NULL, keep = NULL, drop = NULL,
                             digits = 2, ...) {
  table <- as_parameters(table, ci)
  table <- table[matching(table$Parameter, keep, drop), , drop = FALSE]
  if (!is.null(p_adjust)) table$p <- stats::p.adjust(table$p, p_adjust)
  if (exponentiate) table <- parameters_as_ratios(table)
  structure(table,
    class = c("parameters_model", "see_parameters_model", "data.frame"), ci = ci, ci_method = "wald",
    exponentiate = exponentiate, coefficient_name = heading,
    pretty_names = stats::setNames(table$Parameter, table$Parameter), model_class = "siagg", p_adjust = p_adjust,
    test_statistic = if (is.null(table$z)) "t-statistic" else "z-statistic", digits = digits, ci_digits = digits,
    p_digits = 3, no_caption = TRUE, title = ""
  )
}

refuse_in_table <- function(bootstrap = FALSE, standardize = NULL, ci_method = NULL, dof = NULL, ...) {
  if (!is.null(dof)) stop_option("`dof` is not for a siagg fit, whose covariance sets the degrees of freedom.")
  if (isTRUE(bootstrap)) stop_option("For a bootstrap of a siagg fit, use bootstrap_index().")
  if (!is.null(standardize)) stop_option("`standardize` is not for a siagg fit. Scale the columns, and fit again.")
  if (!is.null(ci_method) && ci_method != "wald") stop_option("A siagg fit's intervals have ci_method = \"wald\".")
}

# nolint start: object_name_linter.

#' @exportS3Method parameters::model_parameters
model_parameters.siagg <- function(model, ci = 0.95, exponentiate = FALSE, vcov = NULL, vcov_args = NULL,
                                   p_adjust = NULL, keep = NULL, drop = NULL, bootstrap = FALSE, standardize = NULL,
                                   ci_method = NULL, digits = 2, ...) {
  refuse_in_table(bootstrap, standardize, ci_method, ...)
  if (identical(exponentiate, "nongaussian")) exponentiate <- model$family$link != "identity"
  table <- slope_table(model, if (is.null(ci)) 0.95 else ci, vcov, vcov_args)
  found <- parameters_table(
    table, ci, coefficient_heading(model$family, exponentiate), exponentiate, p_adjust, keep, drop, digits
  )
  structure(found, object_name = deparse1(substitute(model)))
}

#' @exportS3Method performance::model_performance
model_performance.siagg <- function(model, metrics = "all", ...) {
  fit <- glance(model)
  found <- data.frame(AIC = fit$AIC, BIC = fit$BIC, R2 = fit$r.squared)
  if (is_least_squares(model$family)) { # performance puts a transformed response's likelihood on the raw scale
    found[c("AIC", "BIC")] <- found[c("AIC", "BIC")] - 2 * log_jacobian(model)
  }
  if (!model$family$family %in% c("cox", "conditional") && !is.null(model$residuals)) {
    found$RMSE <- sqrt(mean(model$residuals^2))
  }
  if (is_least_squares(model$family)) found$Sigma <- fit$sigma
  if (!any(metrics %in% c("all", "common"))) found <- found[toupper(names(found)) %in% toupper(metrics)]
  if (identical(metrics, "common")) { # as modelsummary asks, which prints a measure that it does not know in full
    found$Sigma <- NULL
    if (!is_least_squares(model$family)) found$R2 <- round(found$R2, 3)
  }
  if (!is_least_squares(model$family)) names(found)[names(found) == "R2"] <- "R2_pseudo"
  structure(found, class = c("performance_model", "data.frame"))
}

#' @exportS3Method performance::r2
r2.siagg <- function(model, ...) {
  value <- stats::setNames(glance(model)$r.squared, if (is_least_squares(model$family)) "R2" else "Pseudo R2")
  structure(list(R2 = value), class = "r2_generic", model_type = "Single-Index")
}

#' @exportS3Method performance::check_collinearity
check_collinearity.siagg <- function(x, ...) stop_unsupported("Check collinearity on lm() with the same columns.")

#' @exportS3Method parameters::standardize_parameters
standardize_parameters.siagg <- function(model, ...) refuse_in_table(standardize = TRUE)

#' @exportS3Method parameters::bootstrap_model
bootstrap_model.siagg <- function(model, ...) refuse_in_table(bootstrap = TRUE)

#' @exportS3Method parameters::simulate_model
simulate_model.siagg <- function(model, ...) {
  if (isTRUE(model$on_slopes)) NextMethod() else parameters::simulate_model(as_slopes(model), ...)
}

#' @exportS3Method parameters::standard_error
standard_error.siagg <- function(model, ...) as.data.frame(model_parameters.siagg(model, ...))[c("Parameter", "SE")]

# nolint end

# What performance adds to a linear model's log-likelihood for the transformation of this response.
log_jacobian <- function(model) {
  if (is.name(model$terms[[2]])) {
    return(0)
  }
  line <- do.call("lm", list(stats::formula(model$terms), get_data.siagg(model), weights = model$weights),
    envir = asNamespace("stats")
  )
  (stats::AIC(line) - as.numeric(performance::performance_aic(line, verbose = FALSE))) / 2
}

texreg_table <- function(model, include.rsquared = TRUE, include.aic = TRUE, # nolint: object_name_linter.
                         include.nobs = TRUE, vcov = NULL, ...) { # nolint: object_name_linter.
  table <- slope_table(model, 0.95, vcov)
  fit <- glance(model)
  measures <- c(fit$r.squared, AIC = fit$AIC, BIC = fit$BIC, `Log Likelihood` = fit$logLik, `Num. obs.` = fit$nobs)
  names(measures)[1] <- if (is_least_squares(model$family)) "R$^2$" else "Pseudo R$^2$"
  measures <- measures[c(include.rsquared, rep(include.aic, 3), include.nobs) & !is.na(measures)]
  texreg::createTexreg(table$term, table$estimate, as.numeric(table$std.error), as.numeric(table$p.value),
    gof.names = names(measures), gof = unname(measures), gof.decimal = names(measures) != "Num. obs."
  )
}

# texreg's generic is S4, and its method needs a place that is not sealed.
register_with_texreg <- function() {
  where <- new.env(parent = asNamespace("texreg"))
  methods::setPackageName("siagg", where)
  methods::setOldClass("siagg", where = where)
  methods::setMethod(texreg::extract, "siagg", texreg_table, where = where)
}

# insight, through which easystats, ggeffects and marginaleffects read a model.

absorbed_variables <- function(object) setdiff(label_variables(object$absorb$terms), names(classes_of(object)))

# The variables outside any table, as far as they can still be found.
loose_variables <- function(object, names) {
  found <- sapply(names, function(name) {
    tryCatch(fitted_column(object, name), error = function(e) NULL)
  }, simplify = FALSE)
  Filter(function(x) NROW(x) == nrow(object$model), found)
}

has_trials <- function(object) NCOL(object$model[[1]]) == 2 && !inherits(object$model[[1]], "Surv")

# nolint start: object_name_linter.

# The fit's own copy of its rows, whatever has become of the caller's table.
#' @exportS3Method insight::get_data
get_data.siagg <- function(x, ...) {
  rows <- data.frame(row.names = row.names(fitted_frame(x)))
  if (is.data.frame(x$table)) rows[names(x$table)] <- as.data.frame(x$table)[x$table_rows, , drop = FALSE]
  others <- c(all.vars(x$terms[[2]]), absorbed_variables(x))
  columns <- c(loose_variables(x, setdiff(others, names(rows))), variable_frame(x))
  for (name in names(columns)) rows[[name]] <- columns[[name]]
  for (name in find_weights.siagg(x)) rows[[name]] <- row_weights(x)
  # As labels, so that a grid takes one that exists and not their mean.
  for (name in intersect(absorbed_variables(x), names(rows))) rows[[name]] <- as_labels(rows[[name]])
  droplevels(rows)
}

# Without the bar, which insight would read as a random effect.
#' @exportS3Method insight::find_formula
find_formula.siagg <- function(x, ...) {
  # A grid needs these too, though they have no effect of their own.
  held <- union(absorbed_variables(x), all.vars(x$call$offset))
  parts <- list(conditional = stats::formula(x$terms))
  if (length(held)) parts$cluster <- stats::reformulate(paste0("`", held, "`"))
  structure(parts, class = c("insight_formula", "list"))
}

#' @exportS3Method insight::find_weights
find_weights.siagg <- function(x, ...) {
  kinds <- c("weights", "freq_weights", "prob_weights")
  kinds <- kinds[paste0("(", kinds, ")") %in% names(x$model)]
  is_one_column <- length(kinds) == 1 && is.name(x$call[[kinds]]) && !has_trials(x)
  if (is_one_column) as.character(x$call[[kinds]]) else if (length(kinds)) "(weights)"
}

# ggeffects undoes a transformation of the response only if it is told of it.
response_transformation <- function(x, include_all = FALSE, ...) {
  if (include_all) stop_option("`include_all` is not for a siagg fit.")
  insight::find_transformation(deparse1(x$terms[[2]]))
}

#' @exportS3Method insight::link_inverse
link_inverse.siagg <- function(x, ...) x$family$linkinv

#' @exportS3Method insight::link_function
link_function.siagg <- function(x, ...) x$family$linkfun

#' @exportS3Method insight::get_df
get_df.siagg <- function(x, type = "residual", ...) {
  switch(match.arg(type, c("residual", "wald", "normal", "model")),
    residual = stats::df.residual(x),
    wald = call_python("degrees_of_freedom", object = x),
    normal = Inf,
    model = attr(logLik(x), "df")
  )
}

#' @exportS3Method insight::get_varcov
get_varcov.siagg <- function(x, vcov = NULL, vcov_args = NULL, ...) {
  if (is.matrix(vcov)) {
    return(vcov)
  }
  if (is.function(vcov)) {
    return(do.call(vcov, c(list(x), vcov_args)))
  }
  request <- covariance_request(vcov, vcov_args)
  if (!is.null(request)) {
    return(do.call(vcov.siagg, c(list(x), request), quote = TRUE))
  }
  if (grepl("^(vcov)?(BS|CR|JK|OPG|PC)|^(bootstrap|jackknife)$", vcov)) {
    stop_unsupported("\"", vcov, "\" is not for a siagg fit. Use \"HC3\", clusters or bootstrap_index().")
  }
  NextMethod()
}

#' @exportS3Method insight::get_predicted
get_predicted.siagg <- function(x, data = NULL, predict = "expectation", ci = NULL, newdata = NULL, vcov = NULL,
                                vcov_args = NULL, ...) {
  check_dots("get_predicted", ...)
  if (is.null(data)) data <- newdata
  predict <- match.arg(predict, c("expectation", "link", "prediction", "response"))
  found <- predict.siagg(for_predictions(x, vcov, vcov_args), data,
    type = if (predict == "link") "link" else "response", se.fit = TRUE,
    interval = if (predict == "prediction") "prediction" else "confidence", level = if (is.null(ci)) 0.95 else ci
  )
  errors <- data.frame(SE = found$se.fit, CI_low = found$fit[, 2], CI_high = found$fit[, 3], row.names = NULL)
  structure(unname(found$fit[, 1]),
    class = c("get_predicted", "numeric"), ci = ci, predict = predict, data = data,
    ci_data = if (is.null(ci)) errors["SE"] else errors
  )
}

# nolint end

# ggeffects drops an argument if any of its parts reads "NULL" as text.
#' @export
as.character.siagg <- function(x, ...) paste0("siagg(", deparse1(x$formula), ")")

ggeffects_predictions <- function(model, data_grid = NULL, ci_level = 0.95, type = "fixed", vcov = NULL,
                                  vcov_args = NULL, interval = "confidence", ...) {
  refuse_series(model, "ggeffects")
  if (!identical(type, "fixed")) stop_option("ggeffects' type = \"", type, "\" is not for a siagg fit.")
  if (is.null(ci_level) || is.na(ci_level)) {
    return(cbind(data_grid, predicted = predict(model, data_grid), conf.low = NA, conf.high = NA))
  }
  model <- for_predictions(model, vcov, vcov_args)
  found <- predict(model, data_grid, interval = interval, level = ci_level)
  data_grid[c("predicted", "conf.low", "conf.high")] <- as.data.frame(found)
  errors <- predict(model, data_grid, type = "link", se.fit = TRUE)$se.fit
  structure(data_grid, std.error = unname(errors), prediction.interval = interval == "prediction")
}

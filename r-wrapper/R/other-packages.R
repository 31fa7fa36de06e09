# Methods through which sandwich, emmeans, insight and marginaleffects work on a fit.

# nolint start: object_name_linter.

# Each row's term in the coefficients' error is already multiplied by the bread, so that is the identity.
#' @exportS3Method sandwich::estfun
estfun.siagg <- function(x, ...) {
  refuse_dots(...)
  if (NCOL(x$indices) > 1) stop_unsupported("With several indices, use the `type` and `cluster` of vcov().")
  rows <- call_python("row_measures", object = x)
  if (rows$separated) stop_unsupported("Under separation a sandwich is far too small. Use the `cluster` of vcov().")
  `dimnames<-`(rows$pull, list(names(x$residuals), names(x$coefficients)))
}

#' @exportS3Method sandwich::bread
bread.siagg <- function(x, ...) {
  labels <- names(x$coefficients)
  `dimnames<-`(diag(length(x$residuals), length(labels)), list(labels, labels))
}

#' @exportS3Method sandwich::vcovHC
vcovHC.siagg <- function(x, type = "HC3", ...) {
  refuse_dots(...)
  vcov(x, type = if (identical(type, "HC")) "HC0" else type) # sandwich's "HC" is White's
}

#' @exportS3Method emmeans::recover_data
recover_data.siagg <- function(object, ...) {
  # emmeans would take Surv() for a transformation of the response, and try to undo it.
  if (object$family$family == "cox") object$call$formula <- time ~ 1
  emmeans::recover_data(object$call, stats::delete.response(object$terms), object$na.action, frame = object$model, ...)
}

# The first coefficient is 1 and the others are standard normal errors, so a row of X is a prediction with its error.
#' @exportS3Method emmeans::emm_basis
emm_basis.siagg <- function(object, trms, xlev, grid, vcov. = NULL, type = NULL, cluster = NULL, ...) {
  if (!is.null(vcov.) || !is.null(cluster)) stop_option("For another covariance in emmeans, fit with `cov_type`.")
  object$model[["(offset)"]] <- NULL
  rows <- new_rows(object, new_frame(object, grid))
  rows$offset <- as_doubles(numeric(nrow(grid))) # emmeans adds it
  basis <- call_python("predictor_errors", list(rows = rows), object)
  first <- as.numeric(seq_len(ncol(basis)) == 1)
  list(
    X = basis, bhat = first, nbasis = matrix(NA), V = diag(1 - first), dffun = function(k, dfargs) dfargs$df,
    dfargs = list(df = call_python("degrees_of_freedom", object = object)),
    misc = link_labels(object$family)
  )
}

link_labels <- function(family) {
  relative <- c(cox = "hazard", conditional = "odds")[family$family]
  if (is.na(relative)) emmeans::.std.link.labels(family, list()) else list(tran = "log", inv.lbl = unname(relative))
}

#' @exportS3Method insight::get_predicted
get_predicted.siagg <- function(x, data = NULL, predict = "expectation", ci = NULL, newdata = NULL, ...) {
  check_dots("get_predicted", ...)
  if (is.null(data)) data <- newdata
  predict <- match.arg(predict, c("expectation", "link", "prediction", "response"))
  found <- predict.siagg(x, data,
    type = if (predict == "link") "link" else "response", se.fit = TRUE,
    interval = if (predict == "prediction") "prediction" else "confidence", level = if (is.null(ci)) 0.95 else ci
  )
  errors <- data.frame(SE = found$se.fit, CI_low = found$fit[, 2], CI_high = found$fit[, 3], row.names = NULL)
  structure(unname(found$fit[, 1]),
    class = c("get_predicted", "numeric"), ci = ci, predict = predict, data = data,
    ci_data = if (is.null(ci)) errors["SE"] else errors
  )
}

# marginaleffects finds errors by perturbing the parameters, so the link is among them: as multiples of some shapes.
# They start from 1, since its steps are relative.
link_names <- function(form) paste0("(link ", seq_len(ncol(form$shapes)), ")")

#' @exportS3Method marginaleffects::get_coef
get_coef.siagg <- function(model, ...) {
  if (!is.null(model$perturbed)) {
    return(model$perturbed)
  }
  form <- call_python("linear_form", object = model)
  c(model$coefficients, stats::setNames(rep(1, ncol(form$shapes)), link_names(form)))
}

#' @exportS3Method marginaleffects::set_coef
set_coef.siagg <- function(model, coefs, ...) {
  model$perturbed <- coefs
  model
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.siagg <- function(model, vcov = NULL, ...) {
  if (isFALSE(vcov)) {
    return(NULL)
  }
  if (!is.null(vcov) && !isTRUE(vcov)) stop_option("For another covariance in marginaleffects, fit with `cov_type`.")
  form <- call_python("linear_form", object = model)
  labels <- c(names(model$coefficients), link_names(form))
  `dimnames<-`(form$covariance, list(labels, labels))
}

#' @exportS3Method marginaleffects::get_predict
get_predict.siagg <- function(model, newdata = variable_frame(model), type = "response", ...) {
  type <- match.arg(type, c("response", "link"))
  eta <- predict(model, newdata, type = "link")
  if (!is.null(model$perturbed)) eta <- eta + perturbation(model, newdata)
  data.frame(
    rowid = if ("rowid" %in% names(newdata)) newdata[["rowid"]] else seq_along(eta),
    estimate = unname(if (type == "link") eta else model$family$linkinv(eta))
  )
}

# nolint end

perturbation <- function(model, newdata) {
  form <- call_python("linear_form", object = model)
  columns <- model.matrix(model, newdata)
  own <- seq_along(model$coefficients)
  in_index <- own <= length(model$index)
  change <- model$perturbed[own] - model$coefficients
  centred <- sweep(columns, 2, form$centre)
  z <- drop(columns[, in_index, drop = FALSE] %*% model$index)
  shape <- stats::approx(form$knots, form$shapes %*% (model$perturbed[-own] - 1), z, rule = 2)$y
  shape + link_values(model, z, 1) * drop(centred %*% (change * in_index)) + drop(centred %*% (change * !in_index))
}

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter.
  options(marginaleffects_model_classes = union(getOption("marginaleffects_model_classes"), "siagg"))
}

# marginaleffects finds errors by moving each parameter a little and predicting again. The coefficients alone would
# leave out the link's error. So while it predicts, the parameters are the standard normals behind all the errors.

# Its steps are relative, so the normals are centred here, where a step is well above rounding.
normal_origin <- 1000

# marginaleffects calls this first, with the user's `vcov`.
for_marginaleffects <- function(model, vcov = NULL, calling_function = "", by = FALSE, ...) {
  if (calling_function == "hypotheses" || !is.null(model$normals)) {
    return(model)
  }
  refuse_series(model, "marginaleffects")
  model$quantity <- if (calling_function == "comparisons") "differences" else "predictions"
  if (model$quantity == "predictions") {
    if (!isFALSE(by)) model$quantity <- "averages"
    refuse_hypothesis_on_levels(model, by)
  }
  if (!isFALSE(by)) warn_unless_weighted(model, calling_function)
  resampled <- is.character(vcov) && vcov %in% c("rsample", "boot", "fwb", "simulation")
  if (resampled) model else for_predictions(model, vcov)
}

# As marginaleffects does for svyglm().
warn_unless_weighted <- function(model, calling_function) {
  is_unweighted <- isFALSE(argument_of("marginaleffects", calling_function, "wts"))
  if (is_unweighted && call_python("dependence", object = model) == "survey") {
    warning("This average is over the sample. For the survey's population, give `wts = TRUE`.", call. = FALSE)
  }
}

refuse_comparing <- function(name) {
  stop_unsupported(
    "'", name, "' is absorbed, and differences between its levels have no standard errors. Put it after the bar as a ",
    "factor; or, to compare something else, average over it with `by`."
  )
}

# marginaleffects does not pass these arguments on, so they are read from its call.
refuse_hypothesis_on_levels <- function(model, by) {
  hypothesis <- argument_of("marginaleffects", "predictions", "hypothesis")
  if (is.null(hypothesis) || all(is.numeric(hypothesis), length(hypothesis) == 1)) {
    return()
  }
  variables <- argument_of("marginaleffects", "predictions", "variables")
  varied <- c(if (is.character(by)) by, if (is.list(variables)) names(variables) else variables)
  for (name in absorbed_variables(model)) if (isFALSE(by) || name %in% varied) refuse_comparing(name)
}

# In the rows of a comparison, marginaleffects names the variable that it changes, and the kind of change.
rows_for_slopes <- function(model, newdata) {
  if (!identical(model$quantity, "differences")) {
    return(logical(nrow(newdata)))
  }
  for (name in intersect(newdata[["term"]], absorbed_variables(model))) {
    refuse_comparing(name)
  }
  seq_len(nrow(newdata)) %in% grep("[de]Y/[de]X", newdata[["contrast"]])
}

normal_names <- function(model) {
  paste0("(error ", seq_len(call_python("normal_count", list(quantity = model$quantity), model)), ")")
}

# After set_coef(), through which hypotheses() differentiates a function of the fit. Only what follows from the
# coefficients alone can follow them; anything else would stay as it was, and seem to have no error.
refuse_moved <- function() {
  stop_unsupported(
    "New coefficients give only coef() and slopes(), since the link would change too. For a hypothesis on predictions ",
    "or effects, give those to hypotheses()."
  )
}

moved_slopes <- function(object) {
  in_index <- seq_along(object$index)
  factors <- if (isTRUE(object$on_slopes)) 1 else call_python("slope_factors", object = replace(object, "moved", FALSE))
  (object$coefficients * factors)[in_index]
}

# As for glm(), a single prediction's limits are even on the link's scale, and so stay in range. marginaleffects keeps
# any that it is given.
prediction_limits <- function(model, rows) {
  asked <- function(name) argument_of("marginaleffects", "predictions", name)
  is_plain <- identical(model$quantity, "predictions") && is.null(model$normals) && model$family$link != "identity"
  if (!is_plain || !all(isFALSE(asked("by")), is.null(asked("hypothesis")), !isFALSE(asked("vcov")))) {
    return(NULL)
  }
  request <- list(rows = rows, type = "link", with_errors = TRUE, interval = "none", alpha = 0.05, weights = NULL)
  found <- call_python("predict", request, model)
  df <- if (is.numeric(asked("df"))) asked("df") else stats::df.residual(model)
  margin <- stats::qt(1 - as_alpha(asked("conf_level")) / 2, df) * found$se
  ends <- lapply(c(-1, 1), function(side) model$family$linkinv(found$fit + side * margin))
  list(conf.low = do.call(pmin, ends), conf.high = do.call(pmax, ends))
}

# nolint start: object_name_linter.

#' @exportS3Method marginaleffects::get_coef
get_coef.siagg <- function(model, ...) {
  if (is.null(model$quantity)) {
    return(model$coefficients)
  }
  labels <- normal_names(model)
  stats::setNames(normal_origin + if (is.null(model$normals)) numeric(length(labels)) else model$normals, labels)
}

#' @exportS3Method marginaleffects::set_coef
set_coef.siagg <- function(model, coefs, ...) {
  if (!is.null(model$quantity)) {
    model$normals <- unname(coefs) - normal_origin
    return(model)
  }
  model$coefficients[] <- coefs
  if (!isTRUE(model$on_slopes)) model$index[] <- coefs[seq_along(model$index)]
  model[c("indices", "shares", "index_values", "fitted.values", "linear.predictors", "residuals")] <- NULL
  model$moved <- TRUE
  model
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.siagg <- function(model, vcov = NULL, ...) {
  if (isFALSE(vcov)) {
    return(NULL)
  }
  if (is.null(model$quantity)) {
    return(insight::get_varcov(model, vcov = if (!isTRUE(vcov)) vcov))
  }
  labels <- normal_names(model)
  `dimnames<-`(diag(length(labels)), list(labels, labels))
}

#' @exportS3Method marginaleffects::get_predict
get_predict.siagg <- function(model, newdata = get_data.siagg(model), type = "response", ...) {
  type <- as_scale_of(model, match.arg(type, c("response", "link", "lp", "risk")))
  request <- list(
    rows = new_rows(model, new_frame(model, as.data.frame(newdata))), quantity = model$quantity,
    normals = as_doubles(model$normals), for_slopes = as_doubles(rows_for_slopes(model, newdata))
  )
  eta <- call_python("perturbed", request, model)
  found <- data.frame(
    rowid = if ("rowid" %in% names(newdata)) newdata[["rowid"]] else seq_along(eta),
    estimate = if (type == "link") eta else model$family$linkinv(eta)
  )
  if (type == "response") found[c("conf.low", "conf.high")] <- prediction_limits(model, request$rows)
  found
}

# nolint end

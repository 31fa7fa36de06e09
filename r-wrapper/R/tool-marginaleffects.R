# marginaleffects finds errors by moving each parameter a little and predicting again. The coefficients alone would
# leave out the link's error. So while it predicts, the parameters are the standard normals behind all the errors.

# Its steps are relative, so the normals are centred here, where a step is well above rounding.
normal_origin <- 1000

# marginaleffects calls this first, with the user's `vcov`.
for_marginaleffects <- function(model, vcov = NULL, calling_function = "", by = FALSE, ...) {
  if (calling_function == "hypotheses" || !is.null(model$normals)) {
    return(model)
  }
  model$quantity <- if (calling_function == "comparisons") "differences" else "predictions"
  if (model$quantity == "predictions") {
    if (!isFALSE(by)) model$quantity <- "averages"
    refuse_hypothesis_on_levels(model, by)
  }
  resampled <- is.character(vcov) && vcov %in% c("rsample", "boot", "fwb", "simulation")
  if (resampled) model else for_predictions(model, vcov)
}

refuse_comparing <- function(name) {
  stop_unsupported(
    "'", name, "' is absorbed, and differences between its levels have no standard errors. Put it after the bar as a ",
    "factor; or, to compare something else, average over it with `by`."
  )
}

# marginaleffects does not pass these arguments on, so they are read from its call.
refuse_hypothesis_on_levels <- function(model, by) {
  hypothesis <- dynGet("hypothesis", NULL)
  if (is.null(hypothesis) || all(is.numeric(hypothesis), length(hypothesis) == 1)) {
    return()
  }
  variables <- dynGet("variables", NULL)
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
  if (isTRUE(model$moved)) stop_unsupported("New coefficients give no predictions, since the link would change too.")
  type <- as_scale_of(model, match.arg(type, c("response", "link", "lp", "risk")))
  request <- list(
    rows = new_rows(model, new_frame(model, as.data.frame(newdata))), quantity = model$quantity,
    normals = as_doubles(model$normals), for_slopes = as_doubles(rows_for_slopes(model, newdata))
  )
  eta <- call_python("perturbed", request, model)
  data.frame(
    rowid = if ("rowid" %in% names(newdata)) newdata[["rowid"]] else seq_along(eta),
    estimate = if (type == "link") eta else model$family$linkinv(eta)
  )
}

# nolint end

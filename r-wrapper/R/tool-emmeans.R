# emmeans and emtrends.

# nolint start: object_name_linter.

#' @exportS3Method emmeans::recover_data
recover_data.siagg <- function(object, data = NULL, ...) {
  refuse_series(object, "emmeans")
  # emmeans would take Surv() for a transformation of the response, and try to undo it.
  if (object$family$family == "cox") object$call$formula <- time ~ 1
  terms <- stats::delete.response(object$terms)
  if (is.null(data) && nrow(object$model)) {
    return(emmeans::recover_data(object$call, terms, NULL, get_data.siagg(object), pwts = row_weights(object), ...))
  }
  weights <- if (NROW(data) == nrow(object$model)) row_weights(object)
  emmeans::recover_data(object$call, terms, object$na.action, data = data, pwts = weights, ...)
}

# The first coefficient is 1 and the others are standard normal errors, so a row of X is a prediction with its error.
#' @exportS3Method emmeans::emm_basis
emm_basis.siagg <- function(object, trms, xlev, grid, vcov. = NULL, cluster = NULL, ...) {
  if (length(argument_of("emmeans", "ref_grid", "nuisance"))) {
    stop_unsupported("`nuisance` takes a model for a sum of its factors. Leave it out, and maybe raise `rg.limit`.")
  }
  if (is.null(vcov.)) object <- with_covariance(object, NULL, cluster)
  object <- for_predictions(object, vcov., covariance_arguments(vcov., cluster = cluster, ...))
  object$model[["(offset)"]] <- NULL
  # Python averages over the levels, whichever these are.
  if (!is.null(object$absorb)) grid[["(absorb)"]] <- matrix(1, nrow(grid), length(object$absorb$levels))
  rows <- new_rows(object, new_frame(object, grid))
  rows$offset <- as_doubles(numeric(nrow(grid))) # emmeans adds it
  quantity <- if (is.na(frame_of("emmeans", "emtrends"))) "predictions" else "slopes"
  basis <- call_python("predictor_errors", list(rows = rows, quantity = quantity), object)
  first <- as.numeric(seq_len(ncol(basis)) == 1)
  absorbed <- if (!is.null(object$absorb)) "Absorbed effects are averaged over the fitted rows"
  list(
    X = basis, bhat = first, nbasis = matrix(NA), V = diag(1 - first), dffun = function(k, dfargs) dfargs$df,
    dfargs = list(df = call_python("degrees_of_freedom", object = object)),
    misc = c(link_labels(object$family), initMesg = absorbed)
  )
}

# nolint end

# Those of emmeans' further arguments that are meant for the function `vcov.`. Its own `type` is not.
covariance_arguments <- function(vcov, ...) {
  given <- Filter(Negate(is.null), list(...))
  if (isTRUE(given[["type"]] %in% c("link", "lp", "linear", "response", "unlink", "mu"))) given$type <- NULL
  given[intersect(names(given), c("type", "cluster", "lag", "cov_kwds", if (is.function(vcov)) names(formals(vcov))))]
}

link_labels <- function(family) {
  relative <- c(cox = "hazard", conditional = "odds")[family$family]
  if (is.na(relative)) emmeans::.std.link.labels(family, list()) else list(tran = "log", inv.lbl = unname(relative))
}

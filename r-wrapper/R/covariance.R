# Another covariance for a fit, without fitting again.

# A value for each fitted row, from a one-sided formula, or from a vector over the fitted rows or all of them.
at_fitted_rows <- function(object, values, name) {
  if (inherits(values, "formula")) {
    data <- eval(object$call$data, environment(object$terms))
    values <- stats::model.frame(values, data, na.action = stats::na.pass)[row.names(object$model), , drop = FALSE]
  }
  if (is.list(values)) {
    if (length(values) != 1) stop_option("`", name, "` must be one variable.")
    values <- values[[1]]
  }
  dropped <- object$na.action
  if (length(dropped) && length(values) == nrow(object$model) + length(dropped)) values[-dropped] else values
}

with_covariance <- function(object, type, cluster) {
  if (is.null(type) && is.null(cluster)) {
    return(object)
  }
  if (!is.null(cluster) && !is.null(type) && !identical(type, "cluster")) {
    stop_option("With `cluster` the covariance has one `type`. For others, use sandwich::vcovCL().")
  }
  if (identical(type, "cluster") && is.null(cluster)) stop_option("type = \"cluster\" needs `cluster`.")
  groups <- if (!is.null(cluster)) as_doubles(as.integer(as.factor(at_fitted_rows(object, cluster, "cluster"))))
  type <- if (is.null(type)) "cluster" else if (identical(type, "const")) "classical" else type
  object$state <- call_python("with_covariance", list(cov_type = as_option("type", type), groups = groups), object)
  object
}

# lmtest's default would take t on the residual degrees of freedom, also for a GLM and for clusters.
#' @exportS3Method lmtest::coeftest
coeftest.siagg <- function(x, vcov. = NULL, df = NULL, ..., save = FALSE) { # nolint: object_name_linter.
  if (is.function(vcov.)) {
    vcov. <- vcov.(x, ...) # nolint: object_name_linter.
  } else if (is.null(vcov.)) {
    x <- (function(type = NULL, cluster = NULL, ...) {
      refuse_dots(...)
      with_covariance(x, type, cluster)
    })(...)
  } else {
    refuse_dots(...)
  }
  if (is.null(df)) df <- call_python("degrees_of_freedom", object = x)
  lmtest::coeftest.default(x, vcov. = vcov., df = df, save = save)
}

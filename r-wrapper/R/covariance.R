# Another covariance for a fit, without fitting again.

# A value for each fitted row, from a one-sided formula, or from a vector over the fitted rows or all of them.
at_fitted_rows <- function(object, values, name) {
  if (inherits(values, "formula")) {
    data <- eval(object$call$data, environment(object$terms))
    values <- stats::model.frame(values, data, na.action = stats::na.pass)[row.names(object$model), , drop = FALSE]
  }
  if (is.list(values) && length(values) != 1) stop_option("`", name, "` must be one variable.")
  if (is.list(values)) values <- values[[1]]
  dropped <- object$na.action
  if (length(dropped) && length(values) == nrow(object$model) + length(dropped)) values[-dropped] else values
}

cluster_codes <- function(object, cluster) {
  if (names_columns(cluster)) {
    formula <- as_label_formula(cluster)
    cluster <- lapply(attr(stats::terms(formula), "term.labels"), function(label) {
      interaction(lapply(strsplit(label, ":", fixed = TRUE)[[1]], function(part) {
        at_fitted_rows(object, stats::reformulate(part, env = environment(formula)), "cluster")
      }), drop = TRUE)
    })
  }
  ways <- lapply(
    label_columns(cluster, NULL, "cluster"), function(way) as.integer(at_fitted_rows(object, way, "cluster"))
  )
  do.call(cbind, ways)
}

covariance_type <- function(type, cluster) {
  if (is.null(type)) type <- "cluster"
  if (identical(type, "cluster") && is.null(cluster)) stop_option("Give a `type`, or a `cluster`.")
  if (!isTRUE(type %in% c("cluster", "HAC")) && !is.null(cluster)) {
    stop_option("With `cluster` the covariance has one `type`. For others, use sandwich::vcovCL().")
  }
  if (identical(type, "const")) "classical" else as_option("type", type)
}

with_covariance <- function(object, type, cluster, cov_kwds = NULL) {
  if (length(c(type, cluster, cov_kwds))) {
    cov_kwds <- as.list(cov_kwds)
    if (!is.null(cov_kwds[["groups"]])) cov_kwds$groups <- cluster_codes(object, cov_kwds[["groups"]])
    if (!is.null(time <- cov_kwds[["time"]])) {
      if (names_columns(time)) time <- as_label_formula(time)
      cov_kwds$time <- time_ranks(at_fitted_rows(object, time, "time"))
    }
    groups <- if (!is.null(cluster)) as_doubles(cluster_codes(object, cluster))
    request <- list(cov_type = covariance_type(type, cluster), groups = groups, cov_kwds = as_mapping(cov_kwds))
    object$state <- call_python("with_covariance", request, object)
  }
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

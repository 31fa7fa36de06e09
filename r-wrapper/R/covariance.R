# Another covariance for a fit, without fitting again.

cluster_codes <- function(object, cluster) {
  if (names_columns(cluster)) {
    return(do.call(cbind, lapply(label_terms(cluster, fitted_rows_reader(object)), as.integer)))
  }
  ways <- label_columns(cluster, NULL, "cluster")
  do.call(cbind, lapply(ways, function(way) as.integer(at_fitted_rows(object, way, "cluster"))))
}

covariance_type <- function(type, cluster, cov_kwds) {
  if (is.null(type)) type <- "cluster"
  if (identical(type, "cluster") && is.null(cluster) && !length(cov_kwds)) stop_option("Give a `type`, or a `cluster`.")
  if (!isTRUE(type %in% c("cluster", "HAC")) && !is.null(cluster)) {
    stop_option("With `cluster` the covariance has one `type`. It allows for each cluster's leverage.")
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
    groups <- if (!is.null(cluster)) cluster_codes(object, cluster)
    read <- function(values, name) at_fitted_rows(object, values, name)
    survey <- survey_columns(cov_kwds, if (is.null(groups)) cov_kwds[["groups"]] else groups, read)
    cov_kwds[names(survey)] <- survey
    request <- list(
      cov_type = covariance_type(type, cluster, cov_kwds), groups = as_doubles(groups), cov_kwds = as_mapping(cov_kwds)
    )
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

# sandwich builds a covariance from each row's term in the coefficients' error. siagg's own errors also include the
# choice of the link, and allow for leverage and absorbed levels. So the terms are stretched until the two agree.

matrix_power <- function(symmetric, power) {
  parts <- eigen(symmetric, symmetric = TRUE)
  kept <- parts$values > 1e-10 * parts$values[1]
  parts$vectors[, kept, drop = FALSE] %*% (parts$values[kept]^power * t(parts$vectors[, kept, drop = FALSE]))
}

# `covariance_of` makes sandwich's covariance from the terms.
stretched <- function(terms, covariance_of, target) {
  spread <- pmax(sqrt(diag(target)), 1e-150)
  standard <- function(covariance) covariance / outer(spread, spread)
  turn <- matrix_power(standard(covariance_of(terms)), -0.5) %*% matrix_power(standard(target), 0.5)
  terms <- sweep(terms, 2, spread, "/") %*% turn
  # With fewer clusters than coefficients, only the variances can agree.
  sweep(terms, 2, spread / sqrt(pmax(diag(covariance_of(terms)), 1e-300)), "*")
}

# Some of sandwich's functions take the terms for a likelihood's scores, or for residuals times the model matrix.
refuse_sandwich <- function(cluster) {
  if (!is.na(frame_of("sandwich", "vcovOPG"))) stop_unsupported("vcovOPG() needs a likelihood's scores.")
  for (name in Filter(function(name) !is.na(frame_of("sandwich", name)), c("meatHC", "meatPC"))) {
    stop_unsupported(name, "() needs a linear model's residuals. Use vcovHC(), vcovCL() or vcovPL().")
  }
  if (!is.null(cluster) && isTRUE(argument_of("sandwich", "meatCL", "type") %in% c("HC2", "HC3"))) {
    stop_unsupported("Leave out vcovCL()'s `type`: a siagg fit's errors allow for each cluster's leverage already.")
  }
}

# Refits would be compared as unit vectors, whose spread says nothing of the slopes' errors.
refuse_resampling <- function(x, ...) {
  stop_unsupported("sandwich cannot resample a siagg fit. Use vcov(bootstrap_index(fit)), or vcov(fit, cluster = ).")
}

# nolint start: object_name_linter.

# The terms are already multiplied by the bread, so that is the identity.
#' @exportS3Method sandwich::estfun
estfun.siagg <- function(x, ...) {
  refuse_dots(...)
  if (!is.null(x$row_terms)) {
    return(x$row_terms)
  }
  cluster <- argument_of("sandwich", "meatCL", "cluster") # vcovCL() is no generic, and does not pass it on
  refuse_sandwich(cluster)
  if (NCOL(x$indices) > 1 || length(x[["link_by"]])) {
    stop_unsupported("With several indices or links, use the `type` and `cluster` of vcov().")
  }
  rows <- call_python("row_measures", object = x)
  if (rows$separated) stop_unsupported("Under separation a sandwich is far too small. Use the `cluster` of vcov().")
  terms <- if (is.null(cluster)) {
    stretched(rows$pull, crossprod, vcov(x, type = "HC0"))
  } else {
    codes <- as.data.frame(cluster_codes(x, cluster))
    clustered <- function(own) nrow(own) * sandwich::meatCL(replace(x, "row_terms", list(own)), codes)
    stretched(rows$pull, clustered, vcov(x, cluster = cluster))
  }
  `dimnames<-`(terms, list(names(x$residuals), names(x$coefficients)))
}

#' @exportS3Method sandwich::bread
bread.siagg <- function(x, ...) {
  as_covariance(diag(length(x$residuals), length(x$coefficients)), x)
}

#' @exportS3Method sandwich::vcovHC
vcovHC.siagg <- function(x, type = "HC3", ...) {
  refuse_dots(...)
  vcov(x, type = if (identical(type, "HC")) "HC0" else type) # sandwich's "HC" is White's
}

# nolint end

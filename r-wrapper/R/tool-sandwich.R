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

# nolint start: object_name_linter.

# The terms are already multiplied by the bread, so that is the identity.
#' @exportS3Method sandwich::estfun
estfun.siagg <- function(x, ...) {
  refuse_dots(...)
  if (!is.null(x$row_terms)) {
    return(x$row_terms)
  }
  caller <- sys.function(sys.parent())
  if (identical(caller, sandwich::vcovOPG)) stop_unsupported("vcovOPG() needs a likelihood's scores.")
  if (NCOL(x$indices) > 1 || length(x[["link_by"]])) {
    stop_unsupported("With several indices or links, use the `type` and `cluster` of vcov().")
  }
  rows <- call_python("row_measures", object = x)
  if (rows$separated) stop_unsupported("Under separation a sandwich is far too small. Use the `cluster` of vcov().")
  # vcovCL() is no generic, and does not pass its clusters on.
  cluster <- if (identical(caller, sandwich::meatCL)) get("cluster", parent.frame())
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

# What the methods for other packages share: their registration, and the ways in which they ask for a covariance.

when_loaded <- function(package, action) {
  setHook(packageEvent(package, "onLoad"), function(...) action())
  if (isNamespaceLoaded(package)) action()
}

# For a generic that not every version of its package has.
register_if_generic <- function(package, generic, method) {
  when_loaded(package, function() {
    namespace <- asNamespace(package)
    if (exists(generic, namespace, inherits = FALSE)) registerS3method(generic, "siagg", method, namespace)
  })
}

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter.
  options(marginaleffects_model_classes = union(getOption("marginaleffects_model_classes"), "siagg"))
  register_if_generic("marginaleffects", "sanitize_model_specific", for_marginaleffects)
  register_if_generic("modelsummary", "glance_custom_internal", modelsummary_label)
  register_if_generic("ggeffects", "get_predictions", ggeffects_predictions)
  register_if_generic("insight", "find_transformation", response_transformation)
  when_loaded("texreg", register_with_texreg)
}

# The slopes' matrices are marked in a way that outlasts arithmetic, so that a table can tell them from the index's.
as_covariance <- function(matrix, object) {
  labels <- rep(list(names(object$coefficients)), 2)
  `dimnames<-`(matrix, if (isTRUE(object$on_slopes)) stats::setNames(labels, c("slopes", "")) else labels)
}

is_on_slopes <- function(matrix) identical(names(dimnames(matrix))[1], "slopes")

# A matrix has only the coefficients' errors, and predictions need the link's too. So the last few that were handed
# out are remembered, each with the arguments of vcov() that make the whole covariance again.
remember_covariance <- function(matrix, ...) {
  session$covariances <- utils::head(c(list(list(matrix = matrix, request = list(...))), session$covariances), 12)
  matrix
}

same_covariance <- function(first, second) {
  if (!identical(dim(first), dim(second)) || !identical(colnames(first), colnames(second))) {
    return(FALSE)
  }
  isTRUE(all(abs(first - second) <= 1e-6 * sqrt(outer(diag(first), diag(first)))))
}

recalled_request <- function(object, matrix) {
  found <- Find(function(known) same_covariance(known$matrix, matrix), session$covariances)
  if (!is.null(found)) found$request else if (same_covariance(stats::vcov(object), matrix)) own_request
}

own_request <- list(type = NULL, cluster = NULL)

covariance_names <- c(
  hc = "HC3", hc0 = "HC0", hc1 = "HC1", hc2 = "HC2", hc3 = "HC3", robust = "HC3", stata = "HC1", cl = "cluster",
  const = "classical", classical = "classical", iid = "classical", neweywest = "HAC"
)

# The arguments of vcov() that a covariance's name stands for, or NULL.
named_request <- function(name, arguments) {
  type <- unname(covariance_names[sub("^vcov", "", tolower(name))])
  if (identical(type, "HC3") && !is.null(arguments[["type"]])) {
    return(named_request(arguments[["type"]], NULL))
  }
  if (is.na(type) || any(c("cadjust", "prewhite", "adjust", "order.by") %in% names(arguments))) {
    return(NULL)
  }
  switch(type,
    cluster = if (is.null(arguments[["type"]])) list(type = type, cluster = arguments[["cluster"]]),
    HAC = list(type = type, cluster = NULL, cov_kwds = c(maxlags = arguments[["lag"]])),
    list(type = type, cluster = NULL)
  )
}

# The same for any tool's `vcov`: a name, a formula of clusters, a function or a matrix.
covariance_request <- function(object, vcov, arguments) {
  if (is.null(vcov) || is.logical(vcov)) {
    return(own_request)
  }
  if (inherits(vcov, "formula")) {
    return(list(type = NULL, cluster = vcov))
  }
  if (is.character(vcov)) {
    return(named_request(vcov, arguments))
  }
  recalled_request(object, as.matrix(if (is.function(vcov)) do.call(vcov, c(list(object), arguments)) else vcov))
}

# The fit under that covariance, or NULL if it is none of siagg's.
under_vcov <- function(object, vcov, arguments = NULL) {
  request <- covariance_request(object, vcov, arguments)
  if (!is.null(request)) do.call(with_covariance, c(list(object), request), quote = TRUE)
}

for_predictions <- function(object, vcov, arguments = NULL) {
  found <- under_vcov(object, vcov, arguments)
  if (is.null(found)) {
    stop_option(
      "This `vcov` says nothing of the link's error, which predictions need. Give \"HC0\" to \"HC3\", \"NeweyWest\", ",
      "clusters as in ~ id, or a matrix from vcov(fit, ...); or fit with `cov_type`."
    )
  }
  found
}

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

# The number of the frame in which another package's exported function is running, or NA. Some do not pass on an
# argument that changes the answer, which is then read there.
frame_of <- function(package, name) {
  if (!isNamespaceLoaded(package)) {
    return(NA)
  }
  exported <- getExportedValue(package, name)
  rev(Filter(function(k) identical(sys.function(k), exported), seq_len(sys.nframe())))[1]
}

# A variable of that frame. If it is gone the package has changed, and a guess could give wrong numbers.
read_frame <- function(frame, name, package) {
  if (!exists(name, frame, inherits = FALSE)) {
    stop_unsupported("This version of ", package, " no longer has the `", name, "` that siagg reads. Update siagg.")
  }
  get(name, frame)
}

# An argument of such a function, or NULL if it is not running.
argument_of <- function(package, name, argument) {
  if (!is.na(k <- frame_of(package, name))) read_frame(sys.frame(k), argument, package)
}

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter.
  options(marginaleffects_model_classes = union(getOption("marginaleffects_model_classes"), "siagg"))
  register_if_generic("marginaleffects", "sanitize_model_specific", for_marginaleffects)
  register_if_generic("modelsummary", "glance_custom_internal", modelsummary_label)
  register_if_generic("ggeffects", "get_predictions", ggeffects_predictions)
  register_if_generic("insight", "find_transformation", response_transformation)
  register_if_generic("sandwich", "vcovBS", refuse_resampling)
  register_if_generic("sandwich", "vcovJK", refuse_resampling)
  when_loaded("texreg", register_with_texreg)
}

# The slopes' matrices are marked in a way that outlasts arithmetic, so that a table can tell them from the index's.
as_covariance <- function(matrix, object) {
  labels <- rep(list(names(object$coefficients)), 2)
  `dimnames<-`(matrix, if (isTRUE(object$on_slopes)) stats::setNames(labels, c("slopes", "")) else labels)
}

is_on_slopes <- function(matrix) identical(names(dimnames(matrix))[1], "slopes")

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

# The same for any tool's `vcov` that is no matrix nor function.
covariance_request <- function(vcov, arguments) {
  if (is.null(vcov) || is.logical(vcov)) {
    return(own_request)
  }
  if (inherits(vcov, "formula")) list(type = NULL, cluster = vcov) else named_request(vcov, arguments)
}

under_request <- function(object, request) {
  if (!is.null(request)) do.call(with_covariance, c(list(object), request), quote = TRUE)
}

# The fit's columns that could be clusters, as codes. Those that are not regressors come first.
possible_clusters <- function(object) {
  if (!nrow(object$model)) {
    return(matrix(0, 0, 0))
  }
  rows <- get_data.siagg(object)
  columns <- Filter(function(x) is.atomic(x) && !is.array(x) && !anyNA(x), as.list(rows))
  columns <- columns[order(names(columns) %in% all.vars(object$terms))]
  codes <- unique(lapply(columns, function(x) match(x, unique(x))))
  codes <- Filter(function(own) max(own) > 1 && max(own) < 0.9 * length(own), codes)
  vapply(utils::head(codes, 50), as.double, numeric(nrow(rows)))
}

# A matrix has only the coefficients' errors, and predictions need the link's too. So Python looks for the covariance
# that gives this matrix.
under_matrix <- function(object, matrix) {
  matrix <- as.matrix(matrix)
  if (!identical(colnames(matrix), names(object$coefficients)) || !all(is.finite(matrix))) {
    return(NULL)
  }
  request <- lapply(list(matrix = matrix, labels = possible_clusters(object)), as_doubles)
  request$on_slopes <- is_on_slopes(matrix)
  if (!is.null(state <- call_python("under_matrix", request, object))) replace(object, "state", list(state))
}

# vcov() tells a function's caller which covariance it was asked for, so that none need be looked for.
under_function <- function(object, vcov, arguments) {
  asked <- list()
  matrix <- withCallingHandlers(do.call(vcov, c(list(object), arguments)), siagg_covariance = function(told) {
    if (identical(told$fit$coefficients, object$coefficients)) asked <<- c(asked, list(told$fit$state))
  })
  gives_it <- function(state) {
    own <- vcov.siagg(replace(object, "state", list(state)))
    identical(dim(own), dim(matrix)) && isTRUE(all(abs(own - matrix) <= 1e-6 * sqrt(outer(diag(own), diag(own)))))
  }
  if (is.null(state <- Find(gives_it, asked))) under_matrix(object, matrix) else replace(object, "state", list(state))
}

# The fit under a tool's `vcov`, or NULL if that is none of siagg's.
under_vcov <- function(object, vcov, arguments = NULL) {
  if (is.function(vcov)) {
    return(under_function(object, vcov, arguments))
  }
  if (length(dim(vcov)) == 2) under_matrix(object, vcov) else under_request(object, covariance_request(vcov, arguments))
}

for_predictions <- function(object, vcov, arguments = NULL) {
  found <- under_vcov(object, vcov, arguments)
  if (is.null(found)) {
    stop_option(
      "This `vcov` says nothing of the link's error, which predictions need. Give \"HC0\" to \"HC3\", \"NeweyWest\", ",
      "clusters as in ~ id, or a function such as function(x) vcov(x, cluster = id); or fit with `cov_type`."
    )
  }
  found
}

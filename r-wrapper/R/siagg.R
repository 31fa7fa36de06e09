#' Single-index regression
#'
#' Fits `g(E[y]) = f(x'index) + w'beta + offset`, with the link `f` and the unit vector `index` both unknown, by
#' aggregating local polynomial estimators with exponential weights. There is nothing to tune.
#'
#' The index is only as good as the signal: when the regressors explain little more than chance would, `siagg()` warns
#' that it is not identified. Its intervals are then too narrow.
#'
#' @param formula `y ~ a + b`, or `y ~ a + b | c + d` where `c` and `d` enter linearly.
#' @param data,subset,na.action,offset As in [lm()].
#' @param weights Precisions, as in [lm()]; for binomial proportions, the numbers of trials.
#' @param family [gaussian()], [binomial()] (logit, probit or cloglog) or [poisson()], or the name of one.
#' @param method `"adaptive"` is the default estimator, and `"split"` the procedure of the paper.
#' @param ... Options of the method.
#'
#'   For `"adaptive"`: `smoothness` (a grid, up to 6), `temperature` (`Inf` keeps only the best weak estimator),
#'   `monotone`, and `cov_type` (`"HC"`, `"classical"` or `"cluster"`).
#'
#'   For `"split"`: `temperature` (a number, `"cv"` or a grid), `smoothness` (a grid or `"theory"`), `radius`,
#'   `degree`, `sigma`, `bound`, `learning` (a share, or a logical vector over the rows), `splits`, `step`,
#'   `preselect` and `rescale`.
#'
#'   For both: `seed` (R's own random state is neither used nor changed), `n_jobs` and `progress`.
#' @param freq_weights How many times each row was observed.
#' @param groups Each row's cluster, with `cov_type = "cluster"`.
#' @return A plain list of class `siagg`, which [saveRDS()] keeps whole. Beside the usual parts of a model it has
#'   `index`, `aggregation` (one row a weak estimator), `directions`, `smoothness`, `smoothness_weights`,
#'   `temperature`, `temperature_path` and `index_values`.
#' @references Gaïffas, S. and Lecué, G. (2007). Optimal rates and adaptation in the single-index model using
#'   aggregation. *Electronic Journal of Statistics* 1, 538-573. \doi{10.1214/07-EJS077}
#' @seealso [summary.siagg()], [predict.siagg()], [plot.siagg()], [marginal_effects()], [test_linearity()]
#' @examples
#' fit <- siagg(Ozone^(1 / 3) ~ Temp + Wind + Solar.R, airquality)
#' summary(fit)
#' siagg(am ~ wt + hp, mtcars, family = binomial)
#' @export
siagg <- function(formula, data, weights, subset, na.action, offset, # nolint: object_name_linter.
                  family = gaussian(), method = c("adaptive", "split"), ..., freq_weights, groups) {
  call <- match.call()
  method <- match.arg(method)
  family <- as_family(family)
  formula <- stats::as.formula(formula, env = parent.frame())
  data <- if (!missing(data)) data
  options <- list(...)
  per_row <- as.list(call)[intersect(c("weights", "offset", "freq_weights", "groups"), names(call))]
  sides <- side_terms(formula, data, as.character(Filter(is.name, per_row)))
  if (is.logical(options$learning)) per_row$learning <- options$learning
  frame <- model_frame(
    with_right(formula, sides$index[[3]], sides$linear[[3]], "+"), data, c(per_row, subset = call$subset),
    if (missing(na.action)) getOption("na.action", stats::na.fail) else na.action
  )
  if (!is.null(per_row$groups)) options$groups <- as.integer(as.factor(frame[["(groups)"]]))
  if (!is.null(per_row$learning)) options$learning <- frame[["(learning)"]]
  matrices <- lapply(sides, side_matrix, frame)
  response <- response_and_weights(frame, family)
  fit <- fit_matrices(frame, matrices, response, family, method, options)

  terms <- stats::terms(frame)
  used <- c(all.vars(stats::delete.response(terms)), all.vars(call$offset))
  structure(c(fit, list(
    weights = response$weights,
    family = family,
    method = method,
    call = call,
    formula = with_right(formula, sides$index[[3]], sides$linear[[3]]),
    terms = terms,
    sides = sides,
    variables = intersect(used, names(data)),
    contrasts = lapply(matrices, `[[`, "contrasts"),
    xlevels = stats::.getXlevels(terms, frame),
    na.action = attr(frame, "na.action"),
    model = frame
  )), class = "siagg")
}

#' @importFrom stats gaussian
as_family <- function(family) {
  if (is.character(family)) {
    found <- get0(family[1], asNamespace("stats"), mode = "function")
    family <- if (is.null(found)) structure(list(family = family[1], link = "default"), class = "family") else found
  }
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) stop_siagg("`family` must be a family or its name.", class = "siagg_option_error")
  family
}

model_frame <- function(formula, data, extras, on_missing) {
  if (is.matrix(data)) stop_data("`data` must be a data frame, not a matrix.")
  if (!is.environment(data)) check_present(all.vars(formula), data, environment(formula))
  # na.omit() copies the whole frame even when it drops nothing.
  if_needed <- function(frame) if (anyNA(frame) && !is.null(on_missing)) match.fun(on_missing)(frame) else frame
  request <- as.call(c(
    quote(stats::model.frame), formula, extras,
    list(data = quote(data), na.action = if_needed, drop.unused.levels = TRUE)
  ))
  frame <- tryCatch(eval(request), error = function(error) {
    blame_text(all.vars(formula), data)
    stop_data(conditionMessage(error))
  })
  check_frame(frame, data)
  frame
}

fit_matrices <- function(frame, matrices, response, family, method, options) {
  vectors <- list(
    endog = response$y, offset = stats::model.offset(frame), freq_weights = frame[["(freq_weights)"]],
    var_weights = response$weights
  )
  columns <- c(lapply(vectors, as_doubles), list(exog = matrices$index$values, exog_linear = matrices$linear$values))
  path <- tempfile()
  on.exit(unlink(path))
  fit <- call_python("fit", list(
    values = Filter(Negate(is.null), columns),
    names = list(
      endog = list(names(frame)[1]), exog = matrices$index$names, exog_linear = matrices$linear$names,
      var_weights = list("weights")
    ),
    path = path,
    family = list(family$family, family$link),
    method = method,
    options = as_options(options),
    terms = list(exog = as_doubles(matrices$index$terms), exog_linear = as_doubles(matrices$linear$terms)),
    dropped = length(attr(frame, "na.action"))
  ))
  coefficients <- stats::setNames(fit$params, fit$names)
  index <- coefficients[seq_len(ncol(fit$directions))]
  by_row <- function(values) stats::setNames(values, row.names(frame))
  mean <- if (is.null(fit$mean)) fit$eta else fit$mean
  aggregation <- as.data.frame(fit$weights)
  aggregation$direction <- as.integer(aggregation$direction + 1)
  list(
    coefficients = coefficients,
    index = index,
    aggregation = aggregation,
    directions = `colnames<-`(fit$directions, names(index)),
    smoothness = fit$smoothness,
    smoothness_weights = stats::setNames(fit$smoothness_weights[, 2], signif(fit$smoothness_weights[, 1], 4)),
    temperature = fit$temperature,
    temperature_path = if (!is.null(fit$temperature_path)) named_frame(fit$temperature_path, c("temperature", "error")),
    index_values = by_row(fit$index_values),
    fitted.values = by_row(mean),
    linear.predictors = by_row(fit$eta),
    residuals = by_row(response$y - mean),
    nobs = fit$nobs,
    state = readBin(path, "raw", file.size(path))
  )
}

named_frame <- function(matrix, columns) {
  stats::setNames(as.data.frame(matrix), columns)
}

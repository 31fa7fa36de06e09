#' Single-index regression
#'
#' Fits `g(E[y]) = f(x'index) + w'beta + offset`: a linear model's readable coefficients, and a learnt curve `f`, the
#' link. There is nothing to tune. Look at the link with `plot()`, report [average_effects()], which hold where the
#' model is only roughly true, and see where it is not with [departures()]. `vignette("siagg")` does one analysis.
#'
#' Put measurements in the index, before the bar, and take the logarithm of a very skewed one. Put treatments, and
#' dummies when in doubt, after the bar. Fixed effects go in `absorb`. If rows of one unit share their noise, declare
#' the clusters, or the errors are too small.
#'
#' The formula is read as by [lm()], with both sides of the bar coded as one model. Special terms of other packages,
#' such as `s(x)`, `frailty(id)` and `(1 | g)`, are refused. [siagg-warnings] says what to do about each warning.
#'
#' @param formula `y ~ a + b`, or `y ~ a + b | c + d` where `c` and `d` enter linearly. As for
#'   `survival::coxph()`, a `cluster(id)` term clusters the errors, and `strata(site)` gives each site its own baseline
#'   hazard. With `family = binomial` it names matched sets, as for `survival::clogit()`.
#'   [lags()] gives a variable's history, with smooth weights.
#'   A term may be a sparse matrix of the Matrix package, which `method = "regularized"` keeps sparse. Give it in the
#'   formula's environment, or in a list as `data` or `newdata`.
#' @param data,subset,na.action,offset As in [lm()].
#' @param weights Precisions, as in [lm()]; for binomial proportions, the numbers of trials.
#' @param family As in [glm()]: [gaussian()] (identity or log), [binomial()] (logit, probit or cloglog), [poisson()],
#'   [quasibinomial()], [quasipoisson()], [Gamma()] (inverse or log) or `MASS::negative.binomial()`. The names
#'   `"gamma"`, `"negative_binomial"` and `"tweedie"` have the log link, and estimate the dispersion or the power. A
#'   `survival::Surv()` response, right-censored or with start and stop times, gives Cox's model, whose predictions
#'   are relative hazards: see [survival()].
#' @param quantile Fit this conditional quantile, and not the mean. The median resists outliers.
#' @param status,entry With `family = "cox"` and a plain time as the response: whether it is an event's, coded as for
#'   `survival::Surv()`; and the time after which the row is at risk.
#' @param strata The same as a `strata()` term, as in `~ site`.
#' @param absorb Fixed effects, as in `~ firm + region^year`, for Gaussian and Poisson responses. Rows that they would
#'   fit perfectly are left out, and a new row with a level that was not fitted predicts `NA`. So does one whose levels
#'   no fitted rows connect.
#' @param indices Fit a sum of several indices: `"auto"`, their number, or a list of each one's terms. The formula can
#'   give the last too, as in `y ~ index(a, b) + index(c, d) + index(age) | sex`; a term of one column is a plain
#'   smooth.
#'   A coefficient that is in several indices is named with the number of each.
#' @param link_by A column of 2 to 20 groups, as `sex`, `"sex"` or `~ sex`, which share the index and each have a link.
#'   In a sum, `index(c, d, by = arm)` is instead a further index, along which only the differences between the groups
#'   vary. Either way their dummies join the linear terms. See [link_contrast()].
#' @param prob_weights Sampling weights. Plain `weights` that the residuals contradict are smoothed as these are.
#' @param design A survey, from `survey::svydesign()`, in place of `data`. Its weights, first-stage units, strata and
#'   finite population correction go into every error and test, on the design's degrees of freedom. A `subset()` of one
#'   keeps its design. Replicate weights, calibration, two phases, `pps` and a correction for later stages are refused.
#' @param method `"adaptive"` is the default estimator, and `"split"` the procedure of the paper. `"regularized"` puts a
#'   prior on the index, for columns that are collinear, mostly idle, or more than the rows; it has no standard errors.
#' @param ... Options of the method.
#'
#'   For `"adaptive"`: `smoothness` (a grid, up to 6), `temperature` (`Inf` keeps only the best weak estimator),
#'   `signs` (1 or -1 for every coefficient of the index, or a named vector),
#'   `monotone` (with `signs`, these are then the signs of the effects),
#'   `cov_type` (`"HC"`, `"classical"`, `"cluster"`, `"HAC"`, or `"HC0"` to `"HC3"`), and `cov_kwds` (a
#'   list of `maxlags` and `use_correction`; for `"HAC"` also the rows' `time` and a panel's `groups`, as in
#'   `list(time = ~ year, groups = ~ firm)`; for `"cluster"` also a survey's `strata` and `fpc`).
#'
#'   For `"split"`: `temperature` (a number, `"cv"` or a grid), `smoothness` (a grid or `"theory"`), `radius`,
#'   `degree`, `sigma`, `bound`, `learning` (a share, or a logical vector over the rows), `splits`, `step`,
#'   `preselect` and `rescale`.
#'
#'   For `"regularized"`: `prior` (`"auto"`, `"ridge"` or `"sparse"`), `smoothness`, `temperature` and `monotone`.
#'
#'   For all: `seed` (R's own random state is neither used nor changed), `n_jobs` and `progress`.
#' @param freq_weights How many times each row was observed.
#' @param contrasts As in [lm()].
#' @param groups With `cov_type = "cluster"`: each row's cluster, or one or two columns by name or as `~ firm + year`.
#' @return A plain list of class `siagg`, which [saveRDS()] keeps whole. Beside the usual parts of a model it has
#'   `index`, `aggregation` (one row a weak estimator), `directions`, `smoothness`, `smoothness_weights`,
#'   `temperature`, `temperature_path`, `index_values`, `indices` (a column each), the `evidence` for
#'   each further index, each column's `shares` under `signs`, `family_params`, `fixed_effects`, and `converged`,
#'   which is `FALSE` if the fit was still improving when its steps ran out, with a warning;
#'   after `"regularized"`, also `selected` (the columns that the data plainly call for) and `priors` (the weight of
#'   each). Like a [glm()] it keeps the whole of `data`, so that a later
#'   `cluster` or `by` finds the rows as they were; [remove_data()] drops that.
#' @references Gaïffas, S. and Lecué, G. (2007). Optimal rates and adaptation in the single-index model using
#'   aggregation. *Electronic Journal of Statistics* 1, 538-573. \doi{10.1214/07-EJS077}
#' @seealso [summary.siagg()], [predict.siagg()], [plot.siagg()], [average_effects()], [test_linearity()]
#' @examplesIf siagg_available()
#' fit <- siagg(wage ~ education + experience + female, load_wages())
#' plot(fit)
#' summary(fit)
#' average_effects(fit)
#' siagg(am ~ wt + hp, mtcars, family = binomial)
#' @export
siagg <- function(formula, data, weights, subset, na.action, offset, # nolint: object_name_linter.
                  family = gaussian(), method = c("adaptive", "split", "regularized"), ...,
                  freq_weights, groups, contrasts = NULL, quantile = NULL, status, absorb = NULL, prob_weights,
                  indices = NULL, entry, strata = NULL, link_by = NULL, design = NULL) {
  call <- match.call()
  refuse_foreign_arguments(names(call))
  method <- match.arg(method)
  formula <- stats::formula(stats::as.formula(formula, env = parent.frame()))
  data <- if (!missing(data)) data
  survey <- chosen_design(data, design, method, names(call))
  data <- as_data(if (is.null(survey)) data else survey$data)
  options <- c(Filter(Negate(is.null), list(...)), survey$options)
  per_row <- as.list(call)[intersect(per_row_arguments, names(call))]
  special <- survival_terms(formula)
  sets <- Filter(Negate(is.null), list(absorb = absorb, strata = chosen_strata(special$strata, strata)))
  grouped <- index_groups(special$formula, indices)
  by <- link_variable(call$link_by, grouped, data, environment(formula), parent.frame())
  model <- read_formula(grouped$formula, data, c(reserved_variables(per_row, c(sets, special$cluster)), by))
  model <- with_group_term(model, by, data)
  extras <- per_row_values(per_row, data, formula, parent.frame())
  if (!is.null(survey)) extras$prob_weights <- survey$weights
  options <- with_clusters(options, special$cluster, extras$groups)
  extras$groups <- label_codes(if (is.null(special$cluster)) extras$groups else special$cluster, data, "groups")
  extras <- c(extras, covariance_columns(as.list(options$cov_kwds), extras$groups, data))
  labels <- Map(set_labels, sets, list(data), names(sets))
  extras[names(sets)] <- lapply(labels, function(own) do.call(cbind, lapply(own, as.integer)))
  if (is.logical(options$learning)) extras$learning <- options$learning
  on_missing <- missing_rule(if (!missing(na.action)) na.action)
  given_rows <- NROW(tryCatch(eval(formula[[2]], data, environment(formula)), error = function(e) NULL))
  frame <- model_frame(model, data, c(extras, if (given_rows) list(row = seq_len(given_rows))), on_missing)
  family <- as_family(if (!missing(family)) family, inherits(frame[[1]], "Surv"), quantile)
  frame <- without_perfect_fits(frame, family)
  rows <- frame[["(row)"]]
  frame[["(row)"]] <- NULL
  options <- at_kept_rows(options, frame)
  terms <- learnt_terms(model$terms, frame)
  offset_call <- if (!is.null(extras$offset)) call$offset
  whole_column <- whole_column_calls(terms, offset_call, data, environment(formula), given_rows)
  attr(terms, "predvars") <- whole_column$predvars
  link_groups <- link_request(by, model$group_term, frame)
  matrix <- coded(terms, frame, with_dummies(contrasts, link_groups))
  response <- response_and_weights(frame, family)
  sides <- split_columns(matrix, terms, model$in_index)
  shape <- list(indices = grouped$indices, link_by = link_groups)
  shape$histories <- history_requests(terms, frame, sides$exog)
  series <- kept_series(terms, data, given_rows)
  shape$series_order <- series_request(terms, series, rows)
  fit <- fit_columns(frame, sides, response, family, method, options, shape)
  fit[names(sets)] <- Map(function(given, own) {
    kept <- if (inherits(given, "formula")) kept_labels(given, data, given_rows) else list(terms = given)
    list(terms = if (names_columns(given)) kept$terms, levels = lapply(own, levels), sealed = kept$sealed)
  }, sets, labels)
  fit$fixed_effects <- labelled_effects(fit$fixed_effects, fit$absorb$levels)

  used <- c(variables_of(terms)[-1], offset_call)
  classes <- variable_classes(used, data, environment(formula), given_rows)
  structure(c(fit, list(
    weights = response$weights,
    family = fitted_family(family, frame),
    method = method,
    n_jobs = options$n_jobs,
    link_by = link_groups[c("name", "levels")],
    call = call,
    formula = if (identical(special$formula, formula)) model$formula else formula,
    given_formula = if (!identical(grouped$formula, formula)) formula,
    terms = terms,
    in_index = model$in_index,
    classes = classes,
    whole_column = whole_column[c("steps", "sealed", "offset")],
    raw = raw_variables(classes, frame, data, environment(formula), rows),
    series = series,
    contrasts = attr(matrix, "contrasts"),
    xlevels = stats::.getXlevels(terms, frame),
    na.action = attr(frame, "na.action"),
    model = frame,
    table = kept_table(data),
    table_rows = rows
  )), class = "siagg")
}

missing_rule <- function(given) if (is.null(given)) getOption("na.action", stats::na.fail) else given

per_row_arguments <- c("weights", "offset", "freq_weights", "prob_weights", "status", "entry", "groups", "subset")

# What a dot must not take up. A status is never a regressor, even if it is written as an expression.
reserved_variables <- function(per_row, sets) {
  named <- Filter(is.name, per_row[names(per_row) != "subset"])
  timing <- per_row[intersect(c("status", "entry"), names(per_row))]
  unlist(c(lapply(c(named, timing), all.vars), lapply(sets, label_variables)))
}

# The covariance's options that have an entry for each row, under names for the model frame.
covariance_columns <- function(keywords, groups, data) {
  found <- list(groups = label_codes(keywords[["groups"]], data, "groups"), time = time_ranks(keywords[["time"]], data))
  found <- c(found, survey_columns(keywords, if (is.null(groups)) found$groups else groups, one_column(data)))
  found <- Filter(Negate(is.null), found)
  stats::setNames(found, sprintf("cov_%s", names(found)))
}

# The options that have an entry for each row went through the model frame, and so lost the same rows.
at_kept_rows <- function(options, frame) {
  if (!is.null(frame[["(learning)"]])) options$learning <- frame[["(learning)"]]
  for (name in grep("^\\(cov_.*\\)$", names(frame), value = TRUE)) {
    options$cov_kwds[[gsub("^\\(cov_|\\)$", "", name)]] <- frame[[name]]
  }
  options
}

fit_columns <- function(frame, sides, response, family, method, options, shape) {
  vectors <- list(
    endog = response$y, offset = stats::model.offset(frame), freq_weights = frame[["(freq_weights)"]],
    var_weights = response$weights, prob_weights = frame[["(prob_weights)"]], status = response$status,
    entry = response$entry
  )
  columns <- c(lapply(vectors, as_doubles), lapply(sides, `[[`, "values"))
  if (!length(sides$exog_linear$names)) columns$exog_linear <- NULL
  path <- tempfile()
  on.exit(unlink(path))
  fit <- call_python("fit", list(
    values = Filter(Negate(is.null), columns),
    names = c(list(endog = list(names(frame)[1]), var_weights = list("weights")), lapply(sides, `[[`, "names")),
    path = path,
    family = family_request(family),
    absorb = absorb_request(frame),
    strata = if (!is.null(codes <- frame[["(strata)"]])) list(codes = as_doubles(c(codes)), name = colnames(codes)),
    indices = shape$indices,
    link_by = shape$link_by,
    histories = shape$histories,
    series_order = shape$series_order,
    method = method,
    options = c(as_options(options), if (!is.null(frame[["(groups)"]])) list(groups = as_doubles(frame[["(groups)"]]))),
    terms = lapply(sides, `[[`, "terms"),
    event = response$event,
    dropped = length(attr(frame, "na.action")) - sum(attr(frame, "perfectly_fitted"))
  ), labels = row.names(frame))
  coefficients <- stats::setNames(fit$params, fit$names)
  index <- coefficients[seq_len(length(coefficients) - sum(!unlist(fit$columns) %in% unlist(fit$index_columns)))]
  by_row <- function(values) named_rows(values, row.names(frame))
  mean <- if (is.null(fit$mean)) fit$eta else fit$mean
  aggregation <- as.data.frame(fit$weights)
  for (name in intersect(c("direction", "term"), names(aggregation))) {
    aggregation[[name]] <- as.integer(aggregation[[name]] + 1)
  }
  list(
    coefficients = coefficients,
    columns = unlist(fit$columns),
    index = index,
    indices = `rownames<-`(fit$indices, unlist(fit$index_columns)),
    evidence = fit$evidence,
    held_histories = unlist(fit$held_histories),
    shares = named_rows(fit$shares, names(index)),
    aggregation = aggregation,
    directions = if (!is.null(fit$directions)) `colnames<-`(fit$directions, names(index)),
    smoothness = fit$smoothness,
    smoothness_weights = named_rows(fit$smoothness_weights[, -1], signif(fit$smoothness_weights[, 1], 4)),
    temperature = fit$temperature,
    temperature_path = if (!is.null(fit$temperature_path)) named_frame(fit$temperature_path, c("temperature", "error")),
    index_values = by_row(fit$index_values),
    fitted.values = by_row(mean),
    linear.predictors = by_row(fit$eta),
    residuals = by_row(if (is.null(fit$residuals)) response$y - mean else fit$residuals),
    family_params = unlist(fit$family_params),
    fixed_effects = fit$fixed_effects,
    nobs = fit$nobs,
    converged = fit$converged,
    selected = if (!is.null(fit$selected)) names(index)[fit$selected + 1],
    priors = unlist(fit$priors),
    small_state = fit$small_state,
    state = readBin(path, "raw", file.size(path))
  )
}

named_frame <- function(matrix, columns) {
  stats::setNames(as.data.frame(matrix), columns)
}

named_rows <- function(values, labels) {
  if (is.matrix(values)) `rownames<-`(values, labels) else if (!is.null(values)) stats::setNames(values, labels)
}

#' Each row's hold on the fit, and simulated responses
#'
#' The leverages are through the link and the coefficients together, with the link's weights held fixed. Simulated
#' responses have the fitted noise, which may vary along the index, or the fitted overdispersion.
#'
#' @param model,object A fit from [siagg()].
#' @param nsim,seed As in [simulate()].
#' @param ... Not used.
#' @return As for [lm()].
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + hp, mtcars)
#' sort(cooks.distance(fit), decreasing = TRUE)[1:3]
#' head(simulate(fit, 2, seed = 1))
#' @importFrom stats hatvalues
#' @export
hatvalues.siagg <- function(model, ...) row_measure(model, "leverage", ...)

#' @rdname hatvalues.siagg
#' @importFrom stats cooks.distance
#' @export
cooks.distance.siagg <- function(model, ...) row_measure(model, "cooks", ...)

#' @rdname hatvalues.siagg
#' @importFrom stats rstandard
#' @export
rstandard.siagg <- function(model, ...) row_measure(model, "studentised", ...)

row_measure <- function(.fit, .measure, ...) {
  refuse_dots(...)
  values <- call_python("row_measures", object = .fit)[[.measure]]
  stats::naresid(.fit$na.action, stats::setNames(values, names(.fit$residuals)))
}

# Each draws responses with these means, weights and dispersions.
samplers <- list(
  gamma = function(mean, weights, dispersion, ...) {
    stats::rgamma(length(mean), weights / dispersion, weights / dispersion / mean)
  },
  negativebinomial = function(mean, weights, dispersion, alpha) {
    stats::rnbinom(length(mean), weights / alpha, mu = mean * weights) / weights
  },
  tweedie = function(mean, weights, dispersion, power) {
    claims <- stats::rpois(length(mean), mean^(2 - power) * weights / dispersion / (2 - power))
    stats::rgamma(
      length(mean), claims * (2 - power) / (power - 1), scale = dispersion / weights * (power - 1) * mean^(power - 1)
    )
  },
  gaussian = function(mean, weights, dispersion, ...) stats::rnorm(length(mean), mean, sqrt(dispersion / weights)),
  poisson = function(mean, weights, dispersion, ...) {
    rate <- mean * weights
    if (dispersion[1] > 1) rate <- stats::rgamma(length(mean), rate / (dispersion - 1), scale = dispersion - 1)
    stats::rpois(length(mean), rate) / weights
  },
  binomial = function(mean, weights, dispersion, ...) {
    if (any(weights %% 1 != 0)) stop_unsupported("Binomial responses cannot be simulated with fractional weights.")
    size <- pmax((weights - 1) / (dispersion - 1) - 1, 1e-3)
    if (dispersion[1] > 1) mean <- stats::rbeta(length(mean), size * mean, size * (1 - mean))
    stats::rbinom(length(mean), weights, mean) / weights
  }
)

# Proportions in the form that the response had: a factor, or successes and failures.
like_response <- function(y, response, trials) {
  if (is.character(response) || is.factor(response)) {
    return(factor(y, 0:1, levels(as.factor(response))))
  }
  if (NCOL(response) == 2) `colnames<-`(round(cbind(y, 1 - y) * trials), colnames(response)) else y
}

#' @rdname hatvalues.siagg
#' @importFrom stats simulate
#' @export
simulate.siagg <- function(object, nsim = 1, seed = NULL, ...) {
  refuse_dots(...)
  sampler <- samplers[[gsub("^quasi|_", "", tolower(family_request(object$family)$name))]]
  if (is.null(sampler) || !is.null(object$family$quantile)) {
    stop_unsupported("A ", object$family$family, " fit has no law to draw from.")
  }
  dispersion <- call_python("dispersions", object = object)
  if (!exists(".Random.seed", globalenv())) stats::runif(1)
  state <- get(".Random.seed", globalenv())
  if (!is.null(seed)) {
    on.exit(assign(".Random.seed", state, globalenv())) # nolint: object_name_linter.
    set.seed(seed)
  }
  weights <- if (is.null(object$weights)) 1 else replace(object$weights, object$weights == 0, 1)
  draws <- lapply(stats::setNames(nm = paste0("sim_", seq_len(nsim))), function(name) {
    y <- sampler(object$fitted.values, weights, dispersion, unname(object$family_params))
    like_response(y, object$model[[1]], weights)
  })
  structure(draws,
    class = "data.frame", row.names = names(object$residuals),
    seed = if (is.null(seed)) state else structure(seed, kind = as.list(RNGkind()))
  )
}

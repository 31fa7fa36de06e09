# Families, as R objects and as Python is asked for them.

# Those that stats lacks have only what predictions need.
own_family <- function(name, link = "log", ...) {
  structure(
    c(list(family = name, link = link, ...), stats::make.link(link)[c("linkfun", "linkinv", "mu.eta")]),
    class = "family"
  )
}

named_family <- function(name) {
  found <- if (name %in% getNamespaceExports("stats")) get0(name, asNamespace("stats"), mode = "function")
  if (name == "gamma") stats::Gamma("log") else if (is.null(found)) own_family(name) else found
}

#' @importFrom stats gaussian
as_family <- function(family, timed, quantile) {
  if (is.null(family)) family <- if (timed) "cox" else "gaussian"
  if (is.character(family)) family <- named_family(family[1])
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) stop_option("`family` must be a family or its name.")
  if (timed && family$family != "cox") stop_option("A Surv() response is fitted by Cox's model: leave out `family`.")
  if (is.null(quantile)) {
    return(family)
  }
  if (!is_least_squares(family)) {
    stop_option("`quantile` cannot go with the ", family$family, " `family`: give one of them.")
  }
  own_family("quantile", "identity", quantile = as_option("quantile", quantile))
}

# In matched sets, a binomial fit predicts relative odds.
fitted_family <- function(family, frame) {
  if (!is.null(frame[["(strata)"]]) && family$family == "binomial") own_family("conditional") else family
}

is_least_squares <- function(family) family$family == "gaussian" && family$link == "identity"

# The same family without the frame that made it, which its functions can reach.
slim_family <- function(family) {
  if (family$family %in% getNamespaceExports("stats")) {
    return(do.call(family$family, list(link = family$link), envir = asNamespace("stats")))
  }
  request <- family_request(family)
  own_family(family$family, request$link, parameter = request$parameter, quantile = family$quantile)
}

# MASS's and statmod's families keep their parameter beside their variance function.
family_request <- function(family) {
  request <- list(name = family$family, link = family$link, parameter = family$parameter, quantile = family$quantile)
  kept <- if (is.function(family$variance)) environment(family$variance)
  if (startsWith(family$family, "Negative Binomial")) {
    request[c("name", "parameter")] <- list(
      "negative_binomial", if (is.null(kept)) family$parameter else 1 / kept$.Theta
    )
  } else if (identical(family$family, "Tweedie") && !is.null(kept)) {
    request[c("link", "parameter")] <- list(sub("mu^0", "log", family$link, fixed = TRUE), kept$var.power)
  } else if (!is.null(family$quantile)) {
    request$name <- "gaussian"
  }
  request
}

#' Several quantiles in one plot
#'
#' Draws fits of several quantiles along the index of the one nearest the median. Each of the others has an index of its
#' own, which is put at its linear prediction from that one.
#'
#' @param fits A list of fits with `quantile`, to the same rows.
#' @param ... Graphical parameters.
#' @return The fits, invisibly.
#' @examplesIf siagg_available()
#' at_quantile <- function(q) siagg(Ozone ~ Temp + Wind, airquality, quantile = q)
#' plot_quantiles(lapply(c(0.1, 0.5, 0.9), at_quantile))
#' @export
plot_quantiles <- function(fits, ...) {
  if (inherits(fits, "siagg") || !all(vapply(fits, inherits, TRUE, "siagg"))) {
    stop_option("`fits` must be a list of fits.")
  }
  draw_panels(call_python("quantiles", list(states = unname(lapply(fits, `[[`, "state")))), list(...))
  invisible(fits)
}

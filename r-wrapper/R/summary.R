print_call <- function(call) {
  cat("\nCall:\n", paste(deparse(without_values(call)), collapse = "\n"), "\n", sep = "")
}

#' Print and summarise a fit
#'
#' @param x,object A fit from [siagg()], or its summary.
#' @param type,cluster Another covariance, as in [vcov.siagg()].
#' @param estimators Whether to print the heaviest weak estimators; by default only after `method = "split"`.
#' @param digits Significant digits.
#' @param ... When a summary is printed, passed to [printCoefmat()].
#' @return `summary()` gives a list with `coefficients` (the unit index and the linear terms), `slopes` (the same, with
#'   the index as its [slopes()]), the link's `shape`, `r.squared`, `sigma`, `dispersion`, `smoothness_weights` and the
#'   heaviest rows of `aggregation`. Its `advice`, which is printed first, is what a reader must act on.
#' @examplesIf siagg_available()
#' summary(siagg(mpg ~ wt + hp | am, mtcars))
#' @export
summary.siagg <- function(object, type = NULL, cluster = NULL, estimators = object$method == "split", ...) {
  check_dots("summary", ...)
  object <- with_covariance(object, type, cluster)
  fit <- call_python("statistics", object = object)
  report <- call_python("report", object = object)
  tested <- ncol(report$slopes) > 1
  letter <- if (tested && is.finite(call_python("degrees_of_freedom", object = object))) "t" else "z"
  columns <- c("Estimate", if (tested) c("Std. Error", paste(letter, "value"), sprintf("Pr(>|%s|)", letter)))
  labelled <- function(table) {
    `dimnames<-`(as.matrix(table)[, seq_along(columns), drop = FALSE], list(names(object$coefficients), columns))
  }
  structure(c(object[c("call", "index", "smoothness", "smoothness_weights", "temperature")], list(
    coefficients = labelled(if (tested) estimates(object, "coefficients", 0.95)[-1] else object$coefficients),
    slopes = labelled(report$slopes),
    shape = unlist(report$shape),
    shares = object$shares,
    term = if (NCOL(object$indices) > 1) report$term + 1,
    shown = report$shown + 1,
    facts = unlist(report$facts),
    advice = unlist(report$advice),
    notes = unlist(report$notes),
    aggregation = utils::head(object$aggregation[order(-object$aggregation$weight), ], 5),
    estimators = estimators,
    r.squared = fit$rsquared,
    sigma = if (is_least_squares(object$family)) sqrt(fit$scale),
    dispersion = if (!object$family$family %in% c("cox", "conditional", "quantile")) fit$dispersion,
    deviance = fit$deviance,
    df = c(model = fit$df_model, residual = fit$df_resid)
  )), class = "summary.siagg")
}

print_estimates <- function(table, digits, index = NULL, ...) {
  table <- cbind(index, table)
  first <- sum(ncol(index))
  if (first) colnames(table)[first + 1] <- "Slope"
  if (ncol(table) < 4) {
    return(print(table, digits = digits))
  }
  stats::printCoefmat(table, digits, signif.legend = FALSE, cs.ind = first + 1:2, tst.ind = first + 3, ...)
}

print_coefficients <- function(x, digits, ...) {
  in_index <- seq_along(x$index)
  table <- if (is.null(x$slopes)) x$coefficients else x$slopes
  shown <- if (is.null(x$shown)) in_index else x$shown
  for (rows in split(shown, if (is.null(x$term)) 0 else x$term)) {
    heading <- if (length(shown) < length(in_index)) "The leading slopes" else "Slopes"
    cat("\n", heading, if (!is.null(x$term)) c(" of term ", x$term[rows[1]]), ", beside the unit index:\n", sep = "")
    print_estimates(table[rows, , drop = FALSE], digits, cbind(Index = x$index[rows], Share = x$shares[rows]), ...)
  }
  if (nrow(table) > length(in_index)) {
    cat("\nLinear terms:\n")
    print_estimates(table[-in_index, , drop = FALSE], digits, ...)
  }
}

#' @rdname summary.siagg
#' @export
print.summary.siagg <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  number <- function(value) format(value, digits = digits)
  print_call(x$call)
  if (length(x$advice)) writeLines(c("", "Read first:", strwrap(paste("-", x$advice), 78, exdent = 2)))
  facts <- replace(x$facts, "Procedure:", sub("^fit", "adaptive", sub("fit_", "", x$facts[["Procedure:"]])))
  cat("\n", paste(format(names(facts)), facts, collapse = "\n"), "\n", sep = "")
  print_coefficients(x, digits, ...)
  if (isTRUE(x$estimators)) {
    cat("\nHeaviest weak estimators:\n")
    print(x$aggregation, digits = digits, row.names = FALSE)
  }
  misfit <- if (is.null(x$sigma)) c("Deviance:", number(x$deviance)) else c("Residual std. error:", number(x$sigma))
  cat("", paste(c(misfit, "on", number(x$df[[2]]), "effective degrees of freedom"), collapse = " "), sep = "\n")
  dispersion <- if (is.null(x$sigma) && !is.null(x$dispersion)) c(",  Dispersion: ", number(x$dispersion))
  cat(if (is.null(x$dispersion)) "Pseudo ", "R-squared: ", number(x$r.squared), dispersion, "\n", sep = "")
  writeLines(strwrap(x$notes, 78))
  invisible(x)
}

#' @rdname summary.siagg
#' @export
print.siagg <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  print_call(x$call)
  if (NCOL(x$indices) > 1) {
    cat("\nIndices (unit length):\n")
    print(x$indices, digits = digits)
  } else if (!is.null(x$selected) && !length(x$selected) %in% 1:20) {
    cat("\nIndex:", length(x$selected), "of", length(x$index), "columns are selected.\n")
  } else {
    cat("\nIndex (unit length", if (!is.null(x$selected)) ", selected columns", "):\n", sep = "")
    print(if (is.null(x$selected)) x$index else x$index[x$selected], digits = digits)
  }
  if (length(x$coefficients) > length(x$index)) {
    cat("\nLinear terms:\n")
    print(x$coefficients[-seq_along(x$index)], digits = digits)
  }
  if (length(x[["link_by"]])) cat("\nEach group of", x$link_by$name, "has a link.\n")
  if (isTRUE(x$augmented)) cat("\nIts predictions include its departures.\n")
  cat("\nSmoothness:", format(x$smoothness, digits = digits), "\n")
  invisible(x)
}

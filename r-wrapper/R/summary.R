print_call <- function(call) {
  cat("\nCall:\n", paste(deparse(call), collapse = "\n"), "\n", sep = "")
}

print_parts <- function(table, width, show) {
  cat("\nIndex (unit length):\n")
  show(table[seq_len(width), , drop = FALSE])
  if (nrow(table) > width) {
    cat("\nLinear terms:\n")
    show(table[-seq_len(width), , drop = FALSE])
  }
}

#' Print and summarise a fit
#'
#' @param x,object A fit from [siagg()], or its summary.
#' @param digits Significant digits.
#' @param ... Passed to [printCoefmat()].
#' @return `summary()` gives a list with `coefficients`, `r.squared`, `sigma`, `smoothness_weights` and the heaviest
#'   rows of `aggregation`.
#' @examples
#' summary(siagg(mpg ~ wt + hp | am, mtcars))
#' @export
summary.siagg <- function(object, ...) {
  fit <- call_python("statistics", object = object)
  coefficients <- cbind(Estimate = object$coefficients)
  if (object$method == "adaptive") {
    letter <- if (is.finite(call_python("degrees_of_freedom", object = object))) "t" else "z"
    coefficients <- cbind(coefficients, as.matrix(estimates(object, "coefficients", 0.95)[3:5]))
    dimnames(coefficients) <- list(
      names(object$coefficients), c("Estimate", "Std. Error", paste(letter, "value"), sprintf("Pr(>|%s|)", letter))
    )
  }
  structure(c(object[c("call", "index", "smoothness", "smoothness_weights", "temperature")], list(
    coefficients = coefficients,
    facts = unlist(call_python("facts", object = object)),
    aggregation = utils::head(object$aggregation[order(-object$aggregation$weight), ], 5),
    r.squared = fit$rsquared,
    sigma = if (object$family$family == "gaussian") sqrt(fit$scale),
    deviance = fit$deviance,
    df = c(model = fit$df_model, residual = fit$df_resid)
  )), class = "summary.siagg")
}

#' @rdname summary.siagg
#' @export
print.summary.siagg <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  number <- function(value) format(value, digits = digits)
  print_call(x$call)
  facts <- sub("^fit", "adaptive", sub("fit_split", "split", x$facts))
  cat("\n", paste(format(names(facts)), facts, collapse = "\n"), "\n", sep = "")
  print_parts(x$coefficients, length(x$index), function(part) {
    if (ncol(part) > 1) stats::printCoefmat(part, digits, signif.legend = FALSE, ...) else print(part, digits = digits)
  })
  cat("\nWeight by smoothness (selected: ", number(x$smoothness), "):\n", sep = "")
  print(round(x$smoothness_weights, 3))
  cat("\nHeaviest weak estimators, at temperature ", number(x$temperature), ":\n", sep = "")
  print(x$aggregation, digits = digits, row.names = FALSE)
  misfit <- if (is.null(x$sigma)) c("Deviance:", number(x$deviance)) else c("Residual std. error:", number(x$sigma))
  cat("", paste(c(misfit, "on", number(x$df[[2]]), "effective degrees of freedom"), collapse = " "), sep = "\n")
  cat("R-squared:", number(x$r.squared), "\n")
  invisible(x)
}

#' @rdname summary.siagg
#' @export
print.siagg <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  print_call(x$call)
  print_parts(cbind(x$coefficients), length(x$index), function(part) {
    print(stats::setNames(part[, 1], rownames(part)), digits = digits)
  })
  cat("\nSmoothness:", format(x$smoothness, digits = digits), "\n")
  invisible(x)
}

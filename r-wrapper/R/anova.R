#' Test terms, and compare nested fits
#'
#' All use Wald tests with the larger fit's covariance, so they allow for varying noise and clusters. Differences of
#' deviance would not do, since the effective degrees of freedom need not even rise with a term. A term that is the
#' whole index gets [test_index()], and each index of a sum gets such a test too.
#' `drop1()` also fits the model without each term, on the same rows, for its AIC.
#'
#' @param object A fit from [siagg()]. Given alone, `anova()` tests each term with all the others in the model.
#' @param ... For `anova()`, further fits to the same rows, each nested in the next or containing it.
#' @param scope The terms to drop, as a formula or labels; by default those that no other term contains.
#' @param test `"F"` or `"Chisq"`. By default, F wherever the coefficients have t tests. For `drop1()`, also `"none"`.
#' @param k The AIC's charge for a degree of freedom.
#' @return A data frame of class `anova`.
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + hp | factor(gear), mtcars)
#' wald_test_terms(fit)
#' anova(update(fit, . ~ . - factor(gear)), fit)
#' drop1(fit, test = "F")
#' @export
wald_test_terms <- function(object, test = NULL) {
  labels <- unique(term_of_coefficients(object))
  tests <- lapply(labels, function(label) wald_row(object, zero_rows(object, label), test))
  indices <- call_python("terms_of_sum", object = object)
  for (members in indices) {
    restriction <- diag(length(object$coefficients))[unlist(members) + 1, , drop = FALSE]
    tests <- c(tests, list(wald_row(object, restriction, test)))
  }
  heading <- "Wald tests of each term, with the others in the model; score tests of whole indices"
  as_anova(do.call(rbind, tests), c(labels, names(indices)), heading)
}

term_of_coefficients <- function(object) {
  object$model <- object$model[0, , drop = FALSE]
  whole <- coded(object$terms, with_levels(object), flat_contrasts(object))
  attr(object$terms, "term.labels")[attr(whole, "assign")[match(coefficient_columns(object), colnames(whole))]]
}

with_levels <- function(object) {
  frame <- object$model
  for (name in names(object$xlevels)) {
    if (is.character(frame[[name]])) frame[[name]] <- factor(frame[[name]], object$xlevels[[name]])
  }
  structure(frame, terms = object$terms)
}

zero_rows <- function(object, label) {
  diag(length(object$coefficients))[term_of_coefficients(object) == label, , drop = FALSE]
}

wald_row <- function(object, restriction, test) {
  df <- call_python("degrees_of_freedom", object = object)
  if (is.null(test)) test <- if (is.finite(df)) "F" else "Chisq"
  if (!isTRUE(test %in% c("F", "Chisq"))) stop_option("`test` can be \"F\" or \"Chisq\": the tests are Wald's.")
  found <- unlist(call_python("test_of_zero", list(matrix = as_doubles(restriction)), object))
  statistic <- found[1]
  rank <- found[2]
  if (test == "Chisq") {
    p <- if (is.finite(df)) stats::pchisq(statistic, rank, lower.tail = FALSE) else found[3]
    return(cbind(Df = rank, Chisq = statistic, `Pr(>Chisq)` = p))
  }
  p <- if (is.finite(df)) found[3] else stats::pf(statistic / rank, rank, df.residual(object), lower.tail = FALSE)
  cbind(Df = rank, F = statistic / rank, `Pr(>F)` = p)
}

as_anova <- function(table, rows, ...) {
  structure(
    data.frame(table, row.names = rows, check.names = FALSE), heading = c(...), class = c("anova", "data.frame")
  )
}

# The restrictions on the larger fit's coefficients that give the smaller model, or NULL if there are none such.
nesting <- function(small, large) {
  side <- function(fit, index) {
    columns <- model.matrix(fit)[, (seq_along(fit$coefficients) <= length(fit$index)) == index, drop = FALSE]
    scale(columns, scale = FALSE)
  }
  blocks <- lapply(c(TRUE, FALSE), function(index) {
    inner <- side(small, index)
    outer <- side(large, index)
    if (all(colnames(inner) %in% colnames(outer))) {
      return(diag(ncol(outer))[!colnames(outer) %in% colnames(inner), , drop = FALSE])
    }
    size <- sqrt(colSums(outer^2))
    solved <- qr(sweep(outer, 2, size, "/"))
    if (ncol(outer) && all(colSums(qr.resid(solved, inner)^2) < 1e-12 * colSums(inner^2))) {
      t(qr.Q(qr(qr.coef(solved, inner)), complete = TRUE)[, -seq_len(ncol(inner)), drop = FALSE] * size)
    }
  })
  if (!any(vapply(blocks, is.null, TRUE))) {
    zeros <- function(i, j) matrix(0, nrow(blocks[[i]]), ncol(blocks[[j]]))
    rbind(cbind(blocks[[1]], zeros(1, 2)), cbind(zeros(2, 1), blocks[[2]]))
  }
}

compare_pair <- function(first, second, test) {
  alike <- function(part) isTRUE(all.equal(part(first), part(second), check.attributes = FALSE))
  shared <- function(fit) {
    list(
      fit$model[[1]], fit$weights, stats::model.offset(fit$model), family_request(fit$family), fit$absorb$levels,
      c(fit$model[["(strata)"]])
    )
  }
  if (!alike(shared)) stop_data("The fits must have the same rows, response, weights, offset, strata and family.")
  if (NCOL(first$indices) + NCOL(second$indices) > 2) stop_option("Compare fits with several indices by AIC().")
  pair <- list(first, second)[order(lengths(list(first$coefficients, second$coefficients)))]
  restriction <- nesting(pair[[1]], pair[[2]])
  if (!NROW(restriction)) stop_option("The fits are not nested, on each side of the bar. Compare them by AIC().")
  wald_row(pair[[2]], restriction, test)
}

#' @rdname wald_test_terms
#' @importFrom stats anova
#' @export
anova.siagg <- function(object, ..., test = NULL) {
  fits <- list(object, ...)
  if (!all(vapply(fits, inherits, TRUE, "siagg"))) {
    stop_option("anova() takes only siagg fits and `test`. To compare with lm() or glm(), use test_linearity().")
  }
  if (length(fits) == 1) {
    return(wald_test_terms(object, test))
  }
  tests <- do.call(rbind, Map(compare_pair, fits[-length(fits)], fits[-1], list(test)))
  table <- cbind(`Resid. Df` = vapply(fits, rows_left, 0), `Resid. Dev` = vapply(fits, deviance, 0), rbind(NA, tests))
  models <- paste0("Model ", seq_along(fits), ": ", vapply(fits, function(fit) deparse1(fit$formula), ""))
  as_anova(table, seq_along(fits), "Wald tests of nested single-index fits\n", paste(models, collapse = "\n"))
}

#' @rdname wald_test_terms
#' @importFrom stats drop1
#' @export
drop1.siagg <- function(object, scope = NULL, test = "none", k = 2, ...) {
  check_dots("drop1", ...)
  term <- term_of_coefficients(object)
  if (is.null(scope)) scope <- intersect(stats::drop.scope(object$terms), term)
  if (!is.character(scope)) scope <- attr(
    stats::terms(stats::update(stats::formula(object$terms), scope)), "term.labels"
  )
  if (!all(scope %in% term)) {
    stop_option("`scope` has terms that the model lacks: ", toString(setdiff(scope, term)), ".")
  }
  goodness <- function(fit) {
    c(Deviance = fit$deviance, AIC = -2 * fit$llf + k * (fit$parameters + (object$family$family == "gaussian")))
  }
  without <- lapply(scope, function(label) {
    if (all(term[seq_along(object$index)] == label)) { # no index would be left to fit
      return(c(NA, NA))
    }
    goodness(call_python("refitted_without", list(dropped = as_doubles(which(term == label) - 1)), object))
  })
  sizes <- c(NA, vapply(scope, function(label) sum(term == label), 0))
  table <- cbind(Df = sizes, do.call(rbind, c(list(goodness(call_python("statistics", object = object))), without)))
  if (!identical(test, "none")) {
    tests <- lapply(scope, function(label) wald_row(object, zero_rows(object, label), test)[, -1, drop = FALSE])
    table <- cbind(table, rbind(NA, do.call(rbind, tests)))
  }
  as_anova(table, c("<none>", scope), "Single term deletions, with Wald tests\n", deparse1(object$formula))
}

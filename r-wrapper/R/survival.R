#' Survival curves, their limits, and checks of a Cox fit
#'
#' After a fit to a `Surv()` response, `survival()` gives the chance that each row outlives each time, taking its
#' regressors to hold from the start. The limits are pointwise, and include the errors of the baseline hazard, the
#' coefficients and the link. `plot_survival()` draws a few rows' curves with their 95% limits.
#'
#' `test_proportional_hazards()` asks whether the effects change with time, as `survival::cox.zph()` does: all together,
#' and in its `terms` one by one. `residuals(fit, "scaledsch")` and `plot(fit, "schoenfeld")` show how.
#' `survival::concordance()` gives Harrell's C of the fitted rows, also for matched sets; and for a binary response, the
#' area under the ROC curve.
#'
#' @param object A fit from [siagg()].
#' @param newdata A data frame, with the variables of any `strata()`; by default the fitted rows.
#' @param times The times; by default each event's.
#' @param interval Whether to give limits.
#' @param level Their level.
#' @param ... Graphical parameters.
#' @return A matrix with a column for each time, or with `interval` a data frame of `row`, `time`, `survival`, `lower`
#'   and `upper`. The test gives an `htest`, and the plot returns the fit, invisibly.
#' @seealso [average_effects()], whose `time` gives effects on the chance of surviving.
#' @examplesIf siagg_available()
#' formula <- survival::Surv(time, status == 2) ~ age + log(bili) + albumin + strata(sex)
#' fit <- siagg(formula, survival::pbc)
#' patients <- data.frame(age = 50, bili = c(1, 5), albumin = 3.5, sex = "f")
#' survival(fit, patients, times = c(1000, 3000), interval = TRUE)
#' plot_survival(fit, patients)
#' test_proportional_hazards(fit)
#' survival::concordance(fit)
#' @export
survival <- function(object, newdata = NULL, times = NULL, interval = FALSE, level = 0.95) {
  if (!isTRUE(interval) && !isFALSE(interval)) stop_option("`interval` must be TRUE or FALSE.")
  new <- if (is.null(newdata)) list(labels = row.names(object$model)) else curve_rows(object, newdata)
  request <- list(
    rows = new$rows, times = if (!is.null(times)) as_doubles(as_numbers("times", times)),
    alpha = if (interval) as_alpha(level)
  )
  found <- call_python("survival", request, object)
  if (!interval) {
    return(`dimnames<-`(found$survival, list(new$labels, found$time)))
  }
  data.frame(row = new$labels[found$row + 1], found[c("time", "survival", "lower", "upper")])
}

#' @rdname survival
#' @export
plot_survival <- function(object, newdata, ...) {
  new <- curve_rows(object, newdata)
  draw_panels(call_python("survival_view", list(rows = new$rows, labels = as.list(new$labels)), object), list(...))
  invisible(object)
}

#' @rdname survival
#' @export
test_proportional_hazards <- function(object) {
  found <- call_python("test_proportional_hazards", object = object)
  test <- specification_test(object, test = found)
  test$terms <- `rownames<-`(named_frame(found$terms, c("statistic", "df", "pvalue")), unlist(found$labels))
  structure(test, class = c("siagg_hazards_test", class(test)))
}

#' @export
print.siagg_hazards_test <- function(x, ...) {
  NextMethod()
  print(x$terms, digits = 3)
  invisible(x)
}

# A row for each event, named by its time.
schoenfeld_residuals <- function(object) {
  found <- call_python("schoenfeld", object = object)
  `dimnames<-`(found$scaled, list(found$time, unlist(found$names)))
}

curve_rows <- function(object, newdata) {
  frame <- new_frame(object, newdata)
  rows <- new_rows(object, frame)
  if (!is.null(object$strata)) rows$strata <- as_doubles(new_codes(object$strata, as_rows(newdata), "strata")[, 1])
  list(rows = rows, labels = row.names(frame))
}

#' @exportS3Method survival::concordance
concordance.siagg <- function(object, ..., timewt = "n") { # nolint: object_name_linter.
  refuse_dots(...)
  outcome <- call_python("outcomes", object = object)
  frame <- fitted_frame(object)[outcome$rows + 1, , drop = FALSE]
  times <- do.call(survival::Surv, unname(Filter(Negate(is.null), outcome[c("entry", "time", "event")])))
  given <- list(strata = drop(frame[["(strata)"]]), weights = outcome$weight, cluster = outcome$cluster)
  found <- do.call(survival::concordancefit, c(
    list(times, unname(object$linear.predictors)[outcome$rows + 1], timewt = timewt, reverse = TRUE, influence = 1),
    Filter(Negate(is.null), given)
  ))
  if (!is.null(outcome$copies)) { # concordancefit() takes every weight for a sampling weight
    found$n <- sum(outcome$copies)
    if (is.null(outcome$cluster)) found$var <- sum(found$dfbeta^2 / outcome$copies)
  }
  found$dfbeta <- NULL
  structure(c(found, list(call = match.call())), class = "concordance")
}

#' @exportS3Method survival::survfit
survfit.siagg <- function(formula, ...) { # nolint: object_name_linter.
  stop_unsupported("For a siagg fit's curves, use survival(fit, newdata, interval = TRUE) or plot_survival().")
}

# As for coxph(), an operator in strata() or cluster() does arithmetic. Only `:` is left to pair levels.
as_value <- function(x) if (is_call_to(x, setdiff(formula_operators, ":"))) call("I", x) else x

# The formula without its strata() and cluster() terms, and their variables as one-sided formulas.
survival_terms <- function(formula) {
  found <- list()
  special <- function(x) if (is.call(x)) intersect(foreign_function(x, environment(formula)), c("strata", "cluster"))
  plain <- function(x) {
    if (length(name <- special(x))) {
      if (!is.null(names(x))) stop_option(deparse1(x), " cannot be read: ", name, "() takes only variables.")
      found[[name]] <<- c(found[[name]], lapply(as.list(x)[-1], as_value))
      return(1)
    }
    added <- if (is_call_to(x, c("+", "(", "|"))) -1 else if (is_call_to(x, "-") && length(x) == 3) 2
    if (!is.null(added)) x[added] <- lapply(as.list(x)[added], plain)
    x
  }
  right <- plain(formula[[length(formula)]])
  for (name in unlist(lapply(unlist(lapply(right_sides(with_right(formula, right)), operands)), special))) {
    call_python("refuse_in_interaction", list(`function` = name))
  }
  one_sided <- function(calls, operator) {
    if (length(calls)) stats::as.formula(call("~", joined(calls, operator)), environment(formula))
  }
  list(
    formula = with_right(formula, right), strata = one_sided(found$strata, ":"), cluster = one_sided(found$cluster, "+")
  )
}

# From the formula's terms or from the argument, as one set of labels.
chosen_strata <- function(in_formula, given) {
  if (!is.null(in_formula) && !is.null(given)) {
    stop_option("The formula already gives the `strata`: leave out one or the other.")
  }
  if (!names_columns(given)) {
    return(if (is.null(given)) in_formula else given)
  }
  given <- as_label_formula(given)
  with_right(given, joined(Filter(function(x) !is_call_to(x, "^"), operands(given[[2]])), ":"))
}

with_clusters <- function(options, in_formula, groups) {
  if (is.null(in_formula)) {
    return(options)
  }
  if (!is.null(groups) || !is.null(options$cov_kwds[["groups"]]) || !all(options$cov_type == "cluster")) {
    stop_option("The formula's cluster() sets `cov_type` and `groups` already.")
  }
  utils::modifyList(options, list(cov_type = "cluster"))
}

# Surv() drops the units of a duration, and notes them among its attributes.
check_clocks <- function(y, entry) {
  clock <- function(given) if (is.null(given$units)) "numbers" else paste("durations in", given$units)
  given <- attr(y, "inputAttributes")
  start <- if (ncol(y) == 3) clock(given[["time"]]) else "numbers"
  stop <- clock(given[[if (ncol(y) == 3) "time2" else "time"]])
  if (start != stop && any((if (ncol(y) == 3) unclass(y)[, 1] else entry) != 0, na.rm = TRUE)) {
    stop_data("The start of each row holds ", start, ", and its stop holds ", stop, ". Give both in the same unit.")
  }
}

survival_times <- function(y, frame) {
  if (!attr(y, "type") %in% c("right", "counting")) {
    stop_data("Only right-censored times are fitted, and this Surv() is of the type \"", attr(y, "type"), "\".")
  }
  if (!is.null(frame[["(status)"]]) || (ncol(y) == 3 && !is.null(frame[["(entry)"]]))) {
    stop_option("A Surv() response gives the `status` and any `entry` already.")
  }
  check_clocks(y, frame[["(entry)"]])
  y <- unclass(y)
  list(y = y[, ncol(y) - 1], status = y[, ncol(y)], entry = if (ncol(y) == 3) y[, 1] else frame[["(entry)"]])
}

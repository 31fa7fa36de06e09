#' Average effects of the raw variables
#'
#' `average_effects()` follows each variable through every term that uses it, and averages its effect on the mean
#' response over the rows. A number has a slope. A factor or a dummy has each level's difference from the first. A
#' date, or a number that the formula cuts into levels, has the difference between its quartiles; or, if those are on
#' one side of every threshold, between the medians of the sides. With up to 20 values, each is compared with the
#' lowest.
#' `average_difference()` gives the change in the mean response from one frame to another.
#'
#' These are the numbers to report. They are corrected for what the model misses, so they hold where it is only roughly
#' true. If an `estimate` differs from the `model`'s own by over an error, the [slopes()] mislead too, and
#' [departures()] says why. The correction usually widens an interval a little, and more where the compared rows hardly
#' meet. It cannot mend a confounder that was not measured.
#'
#' Where a slope is infinite, as that of `sqrt(x)` is at zero, the effect is that of one more unit of a whole number, or
#' one more standard deviation, with a warning. A slope in a few whole numbers is less certain than its error says:
#' compare two values with [effect_curve()].
#'
#' After a Cox fit the effects are on the log hazard, and for matched sets on the log odds; a column, `scale`, says
#' so. An effect that the data cannot identify, such as that of a variable which fixed effects determine, is `NA`, with
#' a warning.
#'
#' @section Whose effect it is:
#' Each row has an effect of its own, and this is their mean over the fitted rows. Under `prob_weights`, `freq_weights`
#' or a `design`, it is over the population that they stand for. Plain `weights` do not enter the mean, except that a
#' proportion counts by its trials. With `by` it is over each group's own rows, so a treatment `by` itself gives the
#' effects on the untreated and on the treated.
#'
#' @param object A fit from [siagg()].
#' @param variables Names; by default all the model's variables.
#' @param by Average within the groups of these columns of the data, or of a vector of labels. A continuous one is
#'   cut into quartiles, with a warning. A group's corrected effect comes from its own rows, whether or not the model
#'   has the column.
#' @param differences With `by`: give each further group's effect less the first group's, with its error.
#' @param at A named list of values to set variables to in every row first, or `"mean"` or `"median"`.
#' @param kind `"slope"`, or `"elasticity"`: the percentage change of the mean for one percent of the variable, and for
#'   a factor the log of the means' ratio. For `average_difference()`, `"difference"` or the `"ratio"` of the two
#'   means, which after a Cox fit with no `time` is a hazard ratio.
#' @param level The intervals' level.
#' @param time After a Cox fit, give the effects on the probability of surviving to this time. It needs one row for
#'   each person.
#' @param bootstrap After `method = "regularized"`, whose effects have no errors otherwise: give intervals from this
#'   many refits. They show how far the estimate varies, but not all of its shrinkage, so there are no p-values.
#' @param debias `FALSE` gives the model's own effects, which are means of differences of [predict()]. By default they
#'   are corrected if the fit allows it, and the printed table says so if not. `TRUE` insists.
#' @param learner `"boosting"` also corrects for what gradient boosting finds in the residuals, out of fold: for steps
#'   and deep interactions. It needs Python's scikit-learn.
#' @param before,after Data frames with the same number of rows. Rows that either lacks are left out.
#' @param weights A number for each of their rows, or the name of a column of `before`. By default fitted rows keep
#'   their weights, and other rows take theirs from the columns that the fit used.
#' @return A data frame of `variable`, `contrast`, any `by` and `at`, `estimate`, `se`, `pvalue`, `lower` and `upper`,
#'   and last the `model`'s own effect.
#' @seealso [effect_curve()], [departures()], and [tidy.siagg_effects()] for tables and imputations
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + I(wt^2) + hp | am, mtcars)
#' average_effects(fit)
#' average_effects(fit, "wt", by = "am", differences = TRUE)
#' average_difference(fit, mtcars, transform(mtcars, wt = wt - 0.5, hp = hp - 20))
#' @export
average_effects <- function(object, variables = NULL, by = NULL, at = NULL, kind = c("slope", "elasticity"),
                            level = 0.95, differences = FALSE, time = NULL, bootstrap = NULL, debias = NULL,
                            learner = NULL) {
  if (!isTRUE(differences) && !isFALSE(differences)) stop_option("`differences` must be TRUE or FALSE.")
  frame <- variable_frame(object)
  groups <- group_columns(object, by)
  at <- checked_points(object, at, frame)
  found <- call_python("average_effects", list(
    model = described_model(object, frame, at), names = if (!is.null(variables)) as.list(variables),
    by = described_groups(groups), at = coded_points(at, frame), differences = differences, alpha = as_alpha(level),
    kind = match.arg(kind), method = effect_method(debias, learner, time, bootstrap)
  ), object)
  of_groups <- seq_along(found$labels) <= length(groups)
  labels <- c(Map(group_labels, groups, found$labels[of_groups]), point_labels(at, found$labels[!of_groups], frame))
  effects_frame(found, labels)
}

effect_method <- function(debias, learner, time, bootstrap = NULL) {
  if (!is.null(learner) && !identical(learner, "boosting")) stop_option("In R, `learner` can only be \"boosting\".")
  if (!is.null(debias) && !isTRUE(debias) && !isFALSE(debias)) stop_option("`debias` must be TRUE or FALSE.")
  list(
    debias = debias, learner = learner, time = as_option("time", time),
    bootstrap = as_option("bootstrap", bootstrap)
  )
}

# A table that has notes prints them below itself.
with_notes <- function(table, notes) {
  if (length(notes)) structure(table, notes = unlist(notes), class = c("siagg_noted", class(table))) else table
}

#' @export
print.siagg_noted <- function(x, ...) {
  NextMethod()
  writeLines(strwrap(attr(x, "notes"), 78))
  invisible(x)
}

# With a last column that says what these are effects on, unless it is the prediction.
with_scale <- function(object, table) {
  table$scale <- call_python("effect_scale", object = object)
  table
}

# The columns that `by` gives or names, at the fitted rows.
group_columns <- function(object, by) {
  if (inherits(by, "formula")) by <- all.vars(by)
  columns <- if (length(by) >= nrow(object$model)) {
    list(group = at_fitted_rows(object, by, "by"))
  } else if (length(by) && !is.character(by)) {
    stop_option("`by` must name columns, or have an entry for each fitted row.")
  } else {
    sapply(by, fitted_column, object = object, simplify = FALSE)
  }
  if (any(lengths(columns) != nrow(object$model))) stop_data("`by` must have an entry for each fitted row.")
  Map(check_labels, names(columns), columns)
  columns
}

described_groups <- function(columns) {
  lapply(columns, function(x) {
    if (is.numeric(x) && !is.object(x)) {
      return(list(values = as_doubles(x), labels = NULL))
    }
    labels <- as_labels(x)
    list(values = as_doubles(as.integer(labels)), labels = as.list(levels(labels)))
  })
}

# A column of groups from Python's table, in the class of the column x that it came from; or as its quartiles.
group_labels <- function(x, found) {
  if (!is.numeric(x) || is.object(x)) {
    return(x[match(found$values, as.integer(as_labels(x)))])
  }
  labels <- unlist(found$labels)
  if (is.null(labels)) x[match(found$values, x)] else factor(found$values, seq_along(labels), labels)
}

# `at` as a named list, or else as the name of a statistic. Each value is tried, so that R raises what it would at
# any new rows.
checked_points <- function(object, at, frame) {
  if (is.null(at) || (is.character(at) && is.null(names(at)))) {
    return(at)
  }
  known <- union(object$held_histories, names(frame))
  if (is.null(names(at)) || !all(names(at) %in% known)) {
    stop_option("`at` has '", setdiff(names(at), known)[1], "', and the model's variables are ", toString(known), ".")
  }
  for (name in setdiff(names(at), object$held_histories)) {
    if (length(at[[name]])) scenario(object, with_value(frame, name, at[[name]]))
  }
  as.list(at)
}

coded_points <- function(at, frame) {
  if (!is.list(at)) {
    return(at)
  }
  Map(function(name, values) as_doubles(variable_code(name, frame[[name]], values)$encode(values)), names(at), at)
}

# The columns of fixed values from Python's table, as they were given.
point_labels <- function(at, found, frame) {
  if (!is.list(at)) {
    return(lapply(found, `[[`, "values"))
  }
  Map(function(name, values, own) {
    values[match(own$values, variable_code(name, frame[[name]], values)$encode(values))]
  }, names(at), at, found)
}

#' Average effects of the raw variables
#'
#' `average_effects()` follows each variable through every term that uses it, and averages its effect on the mean
#' response over the rows. A number has a slope. A factor or a dummy has each level's difference from the first. A
#' date, or a number that the formula cuts into levels, has the difference between its quartiles; or, if those are on
#' one side of every threshold, between the medians of the sides.
#' `average_difference()` gives the mean change in the prediction from one frame to another. The errors include the
#' link's. Proportions count by their trials. Where a slope is infinite, as that of `sqrt(x)` is at zero, the effect is
#' that of one more unit of a whole number, or one more standard deviation, with a warning.
#'
#' After a Cox fit the effects are on the log hazard, and for matched sets on the log odds; a last column, `scale`, says
#' so. An effect that the data cannot identify, such as that of a variable which fixed effects determine, is `NA`, with
#' a warning.
#'
#' @param object A fit from [siagg()].
#' @param variables,variable Names; by default all the model's variables.
#' @param by Average within the groups of these columns of the data, or of a vector of labels. A continuous one is
#'   cut into quartiles, with a warning.
#' @param differences With `by`: give each further group's effect less the first group's, with its error.
#' @param at A named list of values to set variables to in every row first, or `"mean"` or `"median"`.
#' @param kind `"slope"`, or `"elasticity"`: the percentage change of the mean for one percent of the variable, and for
#'   a factor the log of the means' ratio.
#' @param level The intervals' level.
#' @param time After a Cox fit, give the effects on the probability of surviving to this time. It needs one row for
#'   each person.
#' @param bootstrap After `method = "regularized"`, whose effects have no errors otherwise: give intervals from this
#'   many refits. They show how far the estimate varies, but not all of its shrinkage, so there are no p-values.
#' @param before,after Data frames with the same number of rows. Rows that either lacks are left out.
#' @param weights A number for each of their rows, or the name of a column of `before`. By default fitted rows keep
#'   their weights, and other rows take theirs from the columns that the fit used.
#' @param ... Graphical parameters.
#' @return A data frame of `variable`, `contrast`, any `by` and `at`, `estimate`, `se`, `pvalue`, `lower` and `upper`.
#'   `plot_effect()` draws the average prediction along one variable, and returns the fit.
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + I(wt^2) + hp | am, mtcars)
#' average_effects(fit)
#' average_effects(fit, "wt", by = "am", differences = TRUE)
#' average_difference(fit, mtcars, transform(mtcars, wt = wt - 0.5, hp = hp - 20))
#' plot_effect(fit, "am")
#' @export
average_effects <- function(object, variables = NULL, by = NULL, at = NULL, kind = c("slope", "elasticity"),
                            level = 0.95, differences = FALSE, time = NULL, bootstrap = NULL) {
  logarithm <- match.arg(kind) == "elasticity"
  frame <- variable_frame(object)
  groups <- group_shares(object, by, frame)
  groups$labels <- reported_groups(groups$labels, differences)
  averaged <- function(...) {
    average(object, ..., logarithm = logarithm, less_first = differences, time = time, bootstrap = bootstrap)
  }
  points <- fixed_points(object, at, frame)
  variables <- changed_variables(object, variables, names(points), frame, time)
  check <- identification_check(object, frame)
  parts <- list()
  for (name in variables) {
    for (k in seq_len(nrow(points))) {
      changed <- Reduce(function(rows, other) with_value(rows, other, points[k, other]), names(points), frame)
      found <- if (is_sealed(object, name)) {
        stats::setNames(list(data.frame(estimate = NA_real_, se = NA_real_)), slope_label(logarithm))
      } else {
        variable_effects(object, frame, changed, name, groups$shares, averaged, check, logarithm)
      }
      labels <- cbind(groups$labels, points[rep(k, nrow(groups$labels)), , drop = FALSE])
      for (contrast in names(found)) {
        parts <- c(parts, list(data.frame(variable = name, contrast, labels, found[[contrast]], row.names = NULL)))
      }
    }
  }
  table <- do.call(rbind, unname(parts))
  unknown <- unique(table$variable[is.na(table$estimate)])
  for (reason in unique(lapply(unknown, why_unknown, object = object))) warn_siagg(reason, class = "effects")
  table <- with_tests(object, table, level)
  if (is.null(time)) with_scale(object, table) else table
}

#' @rdname average_effects
#' @export
plot_effect <- function(object, variable, by = NULL, ..., bootstrap = NULL) {
  draw_panels(effect_panels(object, variable, by, bootstrap), list(...))
  invisible(object)
}

effect_panels <- function(object, variable, by = NULL, bootstrap = NULL) {
  frame <- variable_frame(object)
  if (length(variable) != 1) stop_option("`variable` must be one name.")
  x <- frame[[checked_names("variable", variable, frame)]]
  groups <- group_shares(object, by, frame)
  grid <- compared_levels(object, variable, frame)
  continuous <- length(grid) < length(unique(x))
  if (continuous) {
    ends <- stats::quantile(x, c(0.005, 0.995), names = FALSE, na.rm = TRUE, type = if (is.numeric(x)) 7 else 1)
    grid <- seq(ends[1], ends[2], length.out = 40)
  }
  ends <- lapply(c(1, length(grid)), function(k) with_value(frame, variable, grid[k]))
  if (!is.null(check <- identification_check(object, frame)(variable, ends[[1]], ends[[2]]))) {
    rise <- average(object, scenario(object, ends[[2]]), groups$shares, scenario(object, ends[[1]]), check = check)
    if (anyNA(rise$estimate)) stop_unsupported(why_unknown(object, variable))
  }
  found <- lapply(seq_along(grid), function(k) {
    average(object, scenario(object, with_value(frame, variable, grid[k])), groups$shares, bootstrap = bootstrap)
  })
  by_value <- function(part) as_doubles(do.call(rbind, lapply(found, `[[`, part)))
  labels <- do.call(paste, c(Map(paste, names(groups$labels), "=", groups$labels), sep = ", "))
  along <- continuous && is.numeric(x)
  request <- list(
    variable = variable, grid = as.list(if (along) grid else format(grid)),
    means = by_value("estimate"), errors = by_value("se"),
    groups = as.list(if (length(labels)) labels else ""), seen = if (along) as_doubles(x),
    shares = lapply(groups$shares, as_doubles)
  )
  call_python("effect_view", request, object)
}

# A change of stratum is a change of baseline, which no row can be compared across.
changed_variables <- function(object, asked, set, frame, time) {
  fixed <- if (!is.null(time)) label_variables(object$strata$terms)
  for (name in intersect(fixed, c(asked, set))) {
    stop_option("'", name, "' defines strata, so it has no effect at a `time`. Use it in `by`.")
  }
  checked_names("variables", if (is.null(asked)) setdiff(names(frame), fixed) else asked, frame)
}

checked_names <- function(argument, asked, frame) {
  unknown <- setdiff(asked, names(frame))
  if (length(unknown) || !length(asked)) {
    stop_option("`", argument, "` has '", unknown[1], "', and the model's variables are ", toString(names(frame)), ".")
  }
  asked
}

with_value <- function(frame, name, value) {
  frame[[name]] <- rep(value, length.out = nrow(frame))
  frame
}

fixed_points <- function(object, at, frame) {
  if (is.null(at) || identical(at, "overall")) {
    return(data.frame(row.names = 1))
  }
  if (is.character(at) && is.null(names(at))) {
    statistic <- match.arg(at, c("mean", "median"))
    has_slope <- function(name) !is_sealed(object, name) && is.null(compared_levels(object, name, frame))
    at <- lapply(frame[Filter(has_slope, names(frame))], function(x) {
      call_python("typical_value", list(values = as_doubles(x), statistic = statistic), object)
    })
  }
  checked_names("at", names(at), frame)
  rev(expand.grid(rev(as.list(at)), stringsAsFactors = FALSE, KEEP.OUT.ATTRS = FALSE))
}

average <- function(object, rows, shares, baseline = NULL, step = NULL, logarithm = FALSE, less_first = FALSE,
                    time = NULL, bootstrap = NULL, check = NULL) {
  as.data.frame(call_python("average", list(
    rows = rows, baseline = baseline, step = step, shares = lapply(shares, as_doubles), logarithm = logarithm,
    less_first = less_first, time = as_option("time", time), bootstrap = as_option("bootstrap", bootstrap),
    check = check
  ), object))
}

# Each contrast of one variable, by its label. `fitted` holds the variables as they were, and `frame` as `at` sets them.
# `averaged` calls average(), and `check` is from identification_check().
variable_effects <- function(object, fitted, frame, name, shares, averaged, check, logarithm) {
  rows <- function(value) scenario(object, with_value(frame, name, value))
  checked <- function(low, high) check(name, stats::setNames(list(low), name), stats::setNames(list(high), name))
  between <- function(low, high) averaged(rows(high), shares, rows(low), check = checked(low, high))
  levels <- compared_levels(object, name, fitted)
  if (!is.null(levels)) {
    labels <- if (is.double(levels) && !is.object(levels)) signif(levels, 4) else as.character(levels)
    found <- lapply(seq_along(levels)[-1], function(k) between(levels[1], levels[k]))
    return(stats::setNames(found, sprintf(if (logarithm) "log(%s / %s)" else "%s - %s", labels[-1], labels[1])))
  }
  x <- frame[[name]]
  seen <- fitted[[name]]
  weights <- shares
  if (logarithm) weights$weight <- shares$weight * replace(x, is.na(x), 0)
  sizes <- 1e-6 * max(stats::sd(seen, na.rm = TRUE), length(unique(seen)) == 1) / c(short = 1, shorter = 16)
  steps <- lapply(sizes, short_step, x, range(seen, na.rm = TRUE), rows)
  request <- list(
    name = name, seen = as_doubles(seen), steps = lapply(steps, `[`, c("low", "high", "length")),
    shares = lapply(weights, as_doubles)
  )
  rise <- call_python("rise_for_slope", request, object)
  if (!is.null(rise)) {
    return(stats::setNames(list(between(x, x + rise)), paste0("+", signif(rise, 4))))
  }
  step <- steps$short
  slope <- averaged(step$high, weights, step$low, step$length, check = do.call(checked, step$ends))
  stats::setNames(list(slope), slope_label(logarithm))
}

slope_label <- function(logarithm) if (logarithm) "eY/eX" else "dY/dX"

# The rows a little below and above x. A spline or a root may end where the data do, and then the step stays on their
# side of that end.
short_step <- function(size, x, ends, rows) {
  between <- function(low, high) {
    length <- as_doubles(replace(high - low, is.na(x), 1))
    list(low = rows(low), high = rows(high), length = length, ends = list(low, high))
  }
  step <- tryCatch(between(x - size, x + size), warning = identity, error = identity)
  if (inherits(step, "condition")) between(pmax(x - size, pmin(x, ends[1])), pmin(x + size, pmax(x, ends[2]))) else step
}

# With a last column that says what these are effects on, unless it is the prediction.
with_scale <- function(object, table) {
  table$scale <- call_python("effect_scale", object = object)
  table
}

with_tests <- function(object, table, level) {
  df <- call_python("degrees_of_freedom", object = object)
  half_width <- stats::qt(1 - as_alpha(level) / 2, df) * table$se
  ratio <- if (object$method == "regularized") NA_real_ else ifelse(table$estimate == 0, 0, table$estimate / table$se)
  cbind(
    table, pvalue = 2 * stats::pt(-abs(ratio), df), lower = table$estimate - half_width,
    upper = table$estimate + half_width
  )
}

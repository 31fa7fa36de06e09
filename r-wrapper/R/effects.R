#' Average effects of the raw variables
#'
#' `average_effects()` follows each variable through every term that uses it, and averages its effect on the mean
#' response over the rows. A number has a slope. A factor or a dummy has each level's difference from the first. A
#' date, or a number that the formula cuts into levels, has the difference between its quartiles.
#' `average_difference()` gives the mean change in the prediction from one frame to another. The errors include the
#' link's.
#'
#' @param object A fit from [siagg()].
#' @param variables,variable Names; by default all the model's variables.
#' @param by Average within the groups of these columns of the data, or of a vector of labels.
#' @param at A named list of values to set variables to in every row first, or `"mean"` or `"median"`.
#' @param kind `"slope"`, or `"elasticity"`: the percentage change of the mean for one percent of the variable, and for
#'   a factor the log of the means' ratio.
#' @param level The intervals' level.
#' @param before,after Data frames with the same number of rows. Rows that either lacks are left out.
#' @param ... Graphical parameters.
#' @return A data frame of `variable`, `contrast`, any `by` and `at`, `estimate`, `se`, `pvalue`, `lower` and `upper`.
#'   `plot_effect()` draws the average prediction along one variable, and returns the fit.
#' @examples
#' fit <- siagg(mpg ~ wt + I(wt^2) + hp | am, mtcars)
#' average_effects(fit)
#' average_effects(fit, "wt", at = list(wt = c(2, 4)))
#' average_difference(fit, mtcars, transform(mtcars, wt = wt - 0.5, hp = hp - 20))
#' plot_effect(fit, "wt", by = "am")
#' @export
average_effects <- function(object, variables = NULL, by = NULL, at = NULL, kind = c("slope", "elasticity"),
                            level = 0.95) {
  logarithm <- match.arg(kind) == "elasticity"
  frame <- variable_frame(object)
  groups <- group_shares(object, by)
  variables <- checked_names("variables", if (is.null(variables)) names(frame) else variables, frame)
  points <- fixed_points(object, at, frame)
  parts <- list()
  for (name in variables) {
    for (k in seq_len(nrow(points))) {
      changed <- Reduce(function(rows, other) with_value(rows, other, points[k, other]), names(points), frame)
      found <- variable_effects(object, changed, name, frame[[name]], groups$shares, logarithm)
      labels <- cbind(groups$labels, points[rep(k, nrow(groups$labels)), , drop = FALSE])
      for (contrast in names(found)) {
        parts <- c(parts, list(data.frame(variable = name, contrast, labels, found[[contrast]], row.names = NULL)))
      }
    }
  }
  table <- do.call(rbind, unname(parts))
  table[table$estimate == 0 & table$se == 0, c("estimate", "se")] <- NA # its columns were left out
  with_tests(object, table, level)
}

#' @rdname average_effects
#' @export
average_difference <- function(object, before, after, level = 0.95) {
  frames <- lapply(list(before, after), as_rows)
  if (nrow(frames[[1]]) != nrow(frames[[2]])) stop_data("`before` and `after` must have the same number of rows.")
  known <- !is.na(predict(object, frames[[1]]) + predict(object, frames[[2]]))
  if (!any(known)) stop_data("No row is complete in both `before` and `after`.")
  rows <- lapply(frames, function(frame) new_rows(object, new_frame(object, frame)[known, , drop = FALSE]))
  shares <- (if (length(known) == nrow(object$model)) row_shares(object) else rep(1, length(known)))[known]
  change <- average(object, rows[[2]], rbind(shares / sum(shares)), baseline = rows[[1]])
  with_tests(object, data.frame(variable = names(object$model)[1], contrast = "after - before", change), level)
}

#' @rdname average_effects
#' @export
plot_effect <- function(object, variable, by = NULL, ...) {
  draw_panels(effect_panels(object, variable, by), list(...))
  invisible(object)
}

effect_panels <- function(object, variable, by = NULL) {
  frame <- variable_frame(object)
  if (length(variable) != 1) stop_option("`variable` must be one name.")
  x <- frame[[checked_names("variable", variable, frame)]]
  groups <- group_shares(object, by)
  grid <- compared_levels(object, variable, x)
  continuous <- length(grid) < length(unique(x))
  if (continuous) grid <- seq(sort(x)[ceiling(0.005 * length(x))], sort(x)[ceiling(0.995 * length(x))], length.out = 40)
  found <- lapply(seq_along(grid), function(k) {
    average(object, scenario(object, with_value(frame, variable, grid[k])), groups$shares)
  })
  by_value <- function(part) as_doubles(do.call(rbind, lapply(found, `[[`, part)))
  labels <- do.call(paste, c(Map(paste, names(groups$labels), "=", groups$labels), sep = ", "))
  along <- continuous && is.numeric(x)
  request <- list(
    name = "effect", variable = variable, grid = as.list(if (along) grid else format(grid)),
    means = by_value("estimate"), errors = by_value("se"),
    groups = as.list(if (length(labels)) labels else ""), seen = if (along) as_doubles(x)
  )
  call_python("view", request, object)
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
    smooth <- Filter(function(name) is.null(compared_levels(object, name, frame[[name]])), names(frame))
    at <- lapply(frame[smooth], list(mean = mean, median = stats::median)[[match.arg(at, c("mean", "median"))]])
  }
  checked_names("at", names(at), frame)
  rev(expand.grid(rev(as.list(at)), stringsAsFactors = FALSE, KEEP.OUT.ATTRS = FALSE))
}

# What each fitted row counts for in an average.
row_shares <- function(object) {
  weights <- object$model[intersect(c("(freq_weights)", "(prob_weights)"), names(object$model))]
  Reduce(`*`, weights, if (is.null(object$weights)) rep(1, nrow(object$model)) else 1 * (object$weights > 0))
}

# The groups that occur, and a row for each of its weights on the fitted rows.
group_shares <- function(object, by) {
  counts <- row_shares(object)
  if (is.null(by)) {
    return(list(labels = data.frame(row.names = 1), shares = rbind(counts / sum(counts))))
  }
  if (inherits(by, "formula")) by <- all.vars(by)
  columns <- if (length(by) >= length(counts)) {
    list(group = at_fitted_rows(object, by, "by"))
  } else {
    sapply(by, fitted_column, object = object, simplify = FALSE)
  }
  if (length(columns[[1]]) != length(counts)) stop_data("`by` must have an entry for each fitted row.")
  group <- interaction(lapply(columns, addNA), lex.order = TRUE)
  members <- split(which(counts > 0), group[counts > 0], drop = TRUE)
  shares <- lapply(members, function(rows) replace(0 * counts, rows, counts[rows] / sum(counts[rows])))
  list(labels = as_rows(columns)[vapply(members, min, 0), , drop = FALSE], shares = do.call(rbind, shares))
}

average <- function(object, rows, shares, baseline = NULL, step = NULL, logarithm = FALSE) {
  found <- call_python("average", list(
    rows = rows, baseline = baseline, step = as_doubles(step), shares = as_doubles(shares), logarithm = logarithm
  ), object)
  if (anyNA(found$estimate)) stop_data("The formula has no finite value at some of the values asked for.")
  as.data.frame(found)
}

# Each contrast of one variable, by its label. `seen` holds its fitted values.
variable_effects <- function(object, frame, name, seen, shares, logarithm) {
  rows <- function(value) scenario(object, with_value(frame, name, value))
  levels <- compared_levels(object, name, seen)
  if (!is.null(levels)) {
    labels <- if (is.double(levels) && !is.object(levels)) signif(levels, 4) else as.character(levels)
    found <- lapply(
      seq_along(levels)[-1], function(k) average(object, rows(levels[k]), shares, rows(levels[1]), NULL, logarithm)
    )
    return(stats::setNames(found, sprintf(if (logarithm) "log(%s / %s)" else "%s - %s", labels[-1], labels[1])))
  }
  x <- frame[[name]]
  size <- 1e-6 * stats::sd(seen, na.rm = TRUE)
  if (logarithm) shares <- sweep(shares, 2, replace(x, is.na(x), 0), "*")
  between <- function(low, high) {
    average(object, rows(high), shares, rows(low), replace(high - low, is.na(x), 1), logarithm)
  }
  # A spline or a root may end where the data do, and then the step stays on their side of that end.
  ends <- range(seen, na.rm = TRUE)
  slope <- tryCatch(between(x - size, x + size), warning = identity, error = identity)
  if (inherits(slope, "condition")) slope <- between(pmax(x - size, pmin(x, ends[1])), pmin(x + size, pmax(x, ends[2])))
  stats::setNames(list(slope), if (logarithm) "eY/eX" else "dY/dX")
}

with_tests <- function(object, table, level) {
  df <- call_python("degrees_of_freedom", object = object)
  half_width <- stats::qt(1 - as_alpha(level) / 2, df) * table$se
  ratio <- ifelse(table$estimate == 0, 0, table$estimate / table$se)
  cbind(
    table, pvalue = 2 * stats::pt(-abs(ratio), df), lower = table$estimate - half_width,
    upper = table$estimate + half_width
  )
}

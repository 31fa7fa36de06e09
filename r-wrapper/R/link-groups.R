#' Do the groups' links differ, and where?
#'
#' For a fit with `link_by`, or with a term `index(..., by = )`. `link_contrast()` gives one group's link less a
#' baseline's, on the scale of the family's link function, and `plot_contrast()` draws it. `test_interaction()` asks
#' whether the links differ by more than a constant. `plot(fit)` draws all of them.
#'
#' @param object A fit from [siagg()].
#' @param z Values of the groups' index; by default 200 across the data.
#' @param group,baseline The baseline is by default the first group. Of two, the `group` is the other one; of more,
#'   `plot_contrast()` draws each.
#' @param level The band's level.
#' @param simultaneous Whether the band holds at every `z` at once, and not at each alone.
#' @param ... Graphical parameters.
#' @return A data frame of `z`, `link`, `lower` and `upper`; the fit, invisibly; an `htest`.
#' @examplesIf siagg_available()
#' fit <- siagg(mpg ~ wt + hp, mtcars, link_by = am)
#' test_interaction(fit)
#' head(link_contrast(fit))
#' plot_contrast(fit)
#' @export
link_contrast <- function(object, z = NULL, group = NULL, baseline = NULL, level = 0.95, simultaneous = TRUE) {
  options <- as_options(list(
    group = as_group(group), baseline = as_group(baseline), alpha = as_alpha(level), simultaneous = simultaneous
  ))
  band <- call_python("link_contrast", c(list(z = as_doubles(z)), options), object)
  named_frame(band, c("z", "link", "lower", "upper"))
}

#' @rdname link_contrast
#' @export
plot_contrast <- function(object, group = NULL, baseline = NULL, ...) {
  request <- list(name = "contrast", group = as_group(group), baseline = as_group(baseline))
  draw_panels(call_python("view", request, object), list(...))
  invisible(object)
}

#' @rdname link_contrast
#' @export
test_interaction <- function(object) specification_test(object, "test_interaction")

as_group <- function(group) {
  if (length(group) > 1) stop_option("`group` and `baseline` are one label each.")
  if (length(group)) as.character(group)
}

# The name of the groups' variable, from the expression `link_by` or from the formula's index(by = ); or NULL.
link_variable <- function(link_by, grouped, data, environment, caller) {
  if (length(grouped$by) > 1) call_python("refuse_second_by")
  if (!is.null(link_by) && !is.null(grouped$indices)) {
    stop_option("`link_by` is for one index, and cannot go with `indices`. Write index(a, b, by = group).")
  }
  given <- if (length(grouped$by)) grouped$by[[1]] else link_by
  if (is.null(given)) {
    return(NULL)
  }
  if (!is.name(given) || !as.character(given) %in% names(data)) {
    value <- tryCatch(eval(given, data, caller), error = function(e) given)
    if (is.null(value) || names_columns(value)) given <- value
  }
  if (is.null(given)) NULL else checked_link_variable(given, data, environment)
}

checked_link_variable <- function(given, data, environment) {
  if (inherits(given, "formula")) given <- given[[length(given)]]
  given <- plain_labels(given)
  if (length(given) != 1 || !(is.name(given) || is.character(given))) {
    stop_option("`link_by` and `by` take the name of one variable. Add the groups to the data first.")
  }
  name <- as.character(given)
  labels <- look_up(name, data, environment)
  if (is.null(labels)) stop_absent(name, data)
  if (!is.character(labels) && !is.factor(labels)) check_labels(name, labels) # text is checked as a term
  call_python("check_count", list(name = name, count = length(unique(stats::na.omit(labels)))))
  name
}

# The model with the groups' dummies first among the linear terms, wherever its formula had that variable.
with_group_term <- function(model, name, data) {
  if (is.null(name)) {
    return(model)
  }
  formula <- model$formula
  labels <- look_up(name, data, environment(formula))
  term <- if (is.factor(labels) || is.character(labels)) as.name(name) else call("factor", as.name(name))
  sides <- lapply(c(right_sides(formula), 1)[1:2], function(side) {
    Filter(function(x) !identical(plain_labels(x), as.name(name)), term_calls(stats::terms(with_right(~1, side))))
  })
  if (name %in% unlist(lapply(sides[[1]], all.vars))) {
    stop_option("'", name, "' defines the groups that each have a link, so it cannot be in an index too.")
  }
  found <- read_formula(barred(formula, sides[[1]], c(term, sides[[2]])), data, NULL)
  found$for_frame <- with_right(formula, call("+", model$for_frame[[3]], term))
  c(found, list(group_term = term))
}

link_request <- function(name, term, frame) {
  if (!is.null(name)) {
    labels <- as.factor(frame[[deparse1(term)]])
    list(
      name = name, term = deparse1(term, backtick = TRUE), levels = as.list(levels(labels)),
      codes = as_doubles(as.integer(labels))
    )
  }
}

# Also for an ordered factor, since a row's group is read from its dummies.
with_dummies <- function(contrasts, groups) {
  if (is.null(groups)) contrasts else replace(as.list(contrasts), deparse1(str2lang(groups$term)), "contr.treatment")
}

# From `y ~ index terms | linear terms` to the terms of one model, and changes to such a formula.

is_call_to <- function(x, names) is.call(x) && is.name(x[[1]]) && as.character(x[[1]]) %in% names

with_right <- function(formula, right) {
  formula[[length(formula)]] <- right
  formula
}

# The right side's parts: the index, and the linear terms if there is a bar.
right_sides <- function(formula) {
  right <- formula[[length(formula)]]
  # update.formula() puts a bar in parentheses.
  if (is_call_to(right, "(")) formula <- with_right(formula, right[[2]])
  sides <- attr(Formula::Formula(formula), "rhs")
  if (length(sides) > 2) stop_option("The formula can have only one `|`. Fixed effects go in `absorb`.")
  sides
}

variables_of <- function(terms) as.list(attr(terms, "variables"))[-1]

# Calls are joined as calls, since text would lose the parentheses of a term such as (b > 0).
joined <- function(calls, operator) {
  loose <- c("<", ">", "<=", ">=", "==", "!=", "&", "|", "&&", "||", "!", "%%", "%/%", "%*%")
  calls <- lapply(calls, function(x) if (is_call_to(x, loose)) call("(", x) else x)
  if (length(calls)) Reduce(function(left, right) call(operator, left, right), calls) else 1
}

# Each term as a call, named by its variables in a fixed order so that a:b is b:a. Offsets come last.
term_calls <- function(terms) {
  variables <- variables_of(terms)
  members <- lapply(seq_along(attr(terms, "term.labels")), function(k) which(attr(terms, "factors")[, k] > 0))
  members <- lapply(c(members, as.list(attr(terms, "offset"))), function(rows) variables[rows])
  keys <- vapply(members, function(calls) paste(sort(vapply(calls, deparse1, "")), collapse = ":"), "")
  stats::setNames(lapply(members, joined, ":"), keys)
}

barred <- function(formula, index, linear) {
  right <- joined(index, "+")
  with_right(formula, if (length(linear)) call("|", right, joined(linear, "+")) else right)
}

# Both sides as one model. A dot stands for the columns that are not used otherwise.
read_formula <- function(formula, data, reserved) {
  if (length(formula) != 3) stop_option("The formula needs a response, as in y ~ a + b.")
  refuse_foreign_terms(formula, data)
  sides <- right_sides(formula)
  free <- setdiff(names(data), c(if (length(sides) > 1) all.vars(sides[[2]]), reserved))
  if ("." %in% all.vars(sides[[1]]) && "X" %in% free && identical(data[["X"]], seq_along(data[["X"]]))) {
    stop_data("Column 'X' holds the row numbers that write.csv() adds. Drop it, or name the regressors.")
  }
  columns <- if (length(free)) list2DF(sapply(free, function(name) numeric(), simplify = FALSE))
  sides <- lapply(sides, function(side) stats::terms(with_right(formula, side), data = columns))
  index <- term_calls(sides[[1]])
  linear <- if (length(sides) > 1) term_calls(sides[[2]])
  repeated <- intersect(names(index), names(linear))
  if (length(repeated)) {
    warn_siagg("Left out the linear term ", toString(repeated), ": it is in the index too.", class = "dropped_column")
  }
  linear <- linear[setdiff(names(linear), repeated)]
  # A minus does not remove a variable from the frame, so as for lm() its missing values still drop rows.
  mentioned <- unique(unlist(lapply(sides, function(side) variables_of(side)[-1])))
  terms <- stats::terms(with_right(formula, joined(c(index, linear), "+")))
  list(
    formula = barred(formula, index, linear),
    for_frame = with_right(formula, joined(mentioned, "+")),
    terms = terms, # it has an intercept, which the link absorbs, so every factor loses a level
    in_index = names(term_calls(terms))[seq_along(attr(terms, "term.labels"))] %in% names(index)
  )
}

# A change without a bar edits the index, and also removes from the linear terms whatever it subtracts.
updated_formula <- function(old, change) {
  edited <- function(right, side) {
    right <- do.call(substitute, list(right, list(. = call("(", side))))
    term_calls(stats::terms(with_right(~1, right)))
  }
  before <- c(right_sides(old), 1)
  after <- right_sides(change)
  linear <- edited(if (length(after) > 1) after[[2]] else quote(.), before[[2]])
  if (length(after) == 1 && "." %in% all.vars(after[[1]])) {
    linear <- linear[names(linear) %in% names(edited(after[[1]], before[[2]]))]
  }
  if (length(change) == 3) old[[2]] <- do.call(substitute, list(change[[2]], list(. = old[[2]])))
  barred(old, edited(after[[1]], before[[1]]), linear)
}

# The formula with each index(a, b) as (a + b), and `indices` as Python takes it.
index_groups <- function(formula, indices) {
  groups <- list()
  by <- list()
  plain <- function(x) {
    if (is_call_to(x, "index") && all(names(x) %in% c("", "by"))) {
      by[length(groups) + 1] <<- list(x$by)
      x$by <- NULL
      inner <- joined(as.list(x)[-1], "+")
      groups[[length(groups) + 1]] <<- attr(stats::terms(with_right(~1, inner)), "term.labels")
      return(call("(", inner))
    }
    # What is subtracted, or follows the bar, is no index.
    added <- if (is_call_to(x, c("+", "("))) -1 else if (is_call_to(x, c("-", "|")) && length(x) == 3) 2
    if (!is.null(added)) x[added] <- lapply(as.list(x)[added], plain)
    x
  }
  formula <- with_right(formula, plain(formula[[length(formula)]]))
  if (length(groups) && !is.null(indices)) {
    stop_option("The formula's index() terms fix the `indices`: give one or the other.")
  }
  if (length(groups)) indices <- groups[order(lengths(by) > 0)] # the term with a `by` comes last
  list(
    formula = formula,
    by = Filter(Negate(is.null), by),
    indices = if (is.list(indices)) unname(lapply(indices, as_terms)) else as_option("indices", indices)
  )
}

as_terms <- function(group) as.list(if (is.numeric(group)) as.integer(group - 1) else group)

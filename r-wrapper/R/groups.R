# The rows that an effect is averaged over.

# What each fitted row counts for in an average. A proportion stands for all of its trials.
row_shares <- function(object) {
  if (object$family$family == "cox") { # the episodes of one follow-up count as one
    return(call_python("row_shares", object = object))
  }
  weights <- object$model[intersect(c("(freq_weights)", "(prob_weights)"), names(object$model))]
  own <- if (is.null(object$weights)) rep(1, nrow(object$model)) else object$weights
  Reduce(`*`, weights, if (object$family$family %in% c("binomial", "quasibinomial")) own else 1 * (own > 0))
}

# A column of groups, or its quartiles if it is continuous.
as_groups <- function(name, x, object, frame) {
  if (!is.numeric(x) || is.object(x)) {
    return(x)
  }
  is_regressor <- name %in% names(frame) && is.null(compared_levels(object, name, frame))
  cut <- call_python("quartile_groups", list(name = name, values = as_doubles(x), is_regressor = is_regressor))
  if (is.null(cut)) x else factor(cut$codes + 1, seq_along(cut$labels), unlist(cut$labels))
}

# The groups that occur, and each row's group and weight in it. `frame` holds the model's variables.
group_shares <- function(object, by, frame) {
  counts <- row_shares(object)
  if (is.null(by)) {
    return(list(labels = data.frame(row.names = 1), shares = list(weight = counts / sum(counts))))
  }
  if (inherits(by, "formula")) by <- all.vars(by)
  columns <- if (length(by) >= length(counts)) {
    list(group = at_fitted_rows(object, by, "by"))
  } else {
    sapply(by, fitted_column, object = object, simplify = FALSE)
  }
  if (length(columns[[1]]) != length(counts)) stop_data("`by` must have an entry for each fitted row.")
  Map(check_labels, names(columns), columns)
  columns <- Map(as_groups, names(columns), columns, list(object), list(frame))
  group <- crossed(rev(lapply(columns, function(x) addNA(as_labels(x)))))
  used <- which(counts > 0)
  number <- replace(rep(1L, length(counts)), used, as.integer(factor(group[used])))
  shares <- list(weight = counts / rowsum(counts, number)[number], group = number)
  list(labels = as_rows(columns)[used[match(seq_len(max(number)), number[used])], , drop = FALSE], shares = shares)
}

reported_groups <- function(labels, differences) {
  if (!isTRUE(differences) && !isFALSE(differences)) stop_option("`differences` must be TRUE or FALSE.")
  if (differences && nrow(labels) < 2) stop_option("`differences` needs two groups or more: give `by`.")
  if (differences) labels[-1, , drop = FALSE] else labels
}

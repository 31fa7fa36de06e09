# Columns of labels: clusters and fixed effects.

as_label_formula <- function(x) if (is.character(x)) stats::reformulate(sub("^ *~", "", x), env = globalenv()) else x

names_columns <- function(x) inherits(x, "formula") || (is.character(x) && length(x) < 4)

absorbed_variables <- function(absorb) if (names_columns(absorb)) all.vars(as_label_formula(absorb))

# A list of factors, from a one-sided formula, the names of columns, a vector or a table. a:b is the pairs of levels.
label_columns <- function(x, data, name) {
  if (!names_columns(x)) {
    columns <- if (is.list(x)) as.list(x) else if (is.matrix(x)) asplit(x, 2) else list(x)
    if (is.null(names(columns))) names(columns) <- paste0(name, if (length(columns) > 1) seq_along(columns))
    return(lapply(columns, function(column) factor(c(column))))
  }
  terms <- stats::terms(as_label_formula(x))
  frame <- evaluated_frame(terms, data, list(), na.action = stats::na.pass)
  sapply(attr(terms, "term.labels"), simplify = FALSE, function(label) {
    parts <- frame[attr(terms, "factors")[, label] > 0]
    if (length(parts) == 1) factor(parts[[1]]) else interaction(parts, drop = TRUE, sep = ":")
  })
}

absorbed_labels <- function(absorb, data) if (!is.null(absorb)) label_columns(absorb, data, "absorb")

label_codes <- function(x, data, name) if (!is.null(x)) do.call(cbind, lapply(label_columns(x, data, name), as.integer))

# Without the rows that their fixed effects alone would fit. They count as omitted, so that na.exclude pads them too.
without_perfect_fits <- function(frame, family) {
  if (is.null(frame[["(absorb)"]]) || !is.numeric(frame[[1]]) || NCOL(frame[[1]]) > 1) {
    return(frame)
  }
  counts <- Reduce(
    `*`, lapply(frame[intersect(c("(weights)", "(prob_weights)"), names(frame))], `>`, 0), rep(1, nrow(frame))
  )
  if (!is.null(frame[["(freq_weights)"]])) counts <- counts * frame[["(freq_weights)"]]
  request <- lapply(list(codes = frame[["(absorb)"]], y = frame[[1]], counts = counts), as_doubles)
  kept <- call_python("rows_to_keep", c(request, list(family = family_request(family)))) == 1
  if (all(kept)) {
    return(frame)
  }
  omitted <- attr(frame, "na.action")
  place <- setdiff(seq_len(nrow(frame) + length(omitted)), omitted)
  omitted <- structure(sort(c(omitted, stats::setNames(place[!kept], row.names(frame)[!kept]))),
    class = if (is.null(omitted)) "omit" else class(omitted)
  )
  structure(frame[kept, , drop = FALSE], na.action = omitted, perfectly_fitted = sum(!kept))
}

absorb_request <- function(frame) {
  codes <- frame[["(absorb)"]]
  if (!is.null(codes)) {
    list(
      codes = as_doubles(codes), names = as.list(colnames(codes)), left_out = sum(0L, attr(frame, "perfectly_fitted"))
    )
  }
}

labelled_effects <- function(effects, levels) {
  if (length(effects)) Map(function(table, known) stats::setNames(table[, 2], known[table[, 1]]), effects, levels)
}

# The codes of new rows' levels, which are NA for one that was not fitted. A changed copy of the fitted rows keeps
# theirs.
new_codes <- function(object, newdata) {
  if (!is.null(newdata[["(absorb)"]])) {
    return(newdata[["(absorb)"]])
  }
  if (!names_columns(object$absorb$terms)) stop_unsupported("To predict new rows, give `absorb` as a formula.")
  for (name in setdiff(absorbed_variables(object$absorb$terms), names(newdata))) stop_absent(name, newdata)
  labels <- label_columns(object$absorb$terms, newdata, "absorb")
  do.call(cbind, Map(function(own, known) match(as.character(own), known), labels, object$absorb$levels))
}

# Each row's place among the distinct times, from a one-sided formula, a column's name or a vector.
time_ranks <- function(time, data = NULL) {
  if (is.null(time)) {
    return(NULL)
  }
  if (names_columns(time)) {
    time <- evaluated_frame(stats::terms(as_label_formula(time)), data, list(), na.action = stats::na.pass)
  }
  if (is.data.frame(time) && length(time) != 1) stop_option("`time` must be one variable.")
  if (is.data.frame(time)) time <- time[[1]]
  if (is.character(time) || (is.factor(time) && !is.ordered(time))) {
    stop_data("`time` must hold numbers, dates or an ordered factor: text has no order in time.")
  }
  match(xtfrm(time), sort(unique(xtfrm(time))))
}

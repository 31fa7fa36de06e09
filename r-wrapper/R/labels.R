# Columns of labels: clusters, fixed effects and strata.

as_label_formula <- function(x) if (is.character(x)) stats::reformulate(sub("^ *~", "", x), env = globalenv()) else x

names_columns <- function(x) inherits(x, "formula") || (is.character(x) && length(x) < 4)

label_variables <- function(x) if (names_columns(x)) all.vars(as_label_formula(x))

# Text that tells any two values apart, whatever their type. as.character() keeps 15 digits, and writes 1e+05.
exact_text <- function(x) {
  if (inherits(x, "integer64")) {
    return(bit64::as.character.integer64(x))
  }
  if (inherits(x, "POSIXt")) {
    return(sub("[.]0+$", "", format(as.POSIXct(x), "%F %H:%M:%OS6", tz = "UTC")))
  }
  if (!is.double(x) || !is.numeric(x)) {
    return(as.character(x))
  }
  short <- sprintf(ifelse(x == round(x), "%.0f", "%.15g"), unclass(x) + 0)
  ifelse(as.double(short) == x, short, sprintf("%.17g", x))
}

as_labels <- function(x, text = exact_text) {
  if (inherits(x, "integer64")) x <- exact_text(x) # R's own match() would compare its bits as doubles
  if (is.factor(x) || is.character(x)) {
    return(factor(x))
  }
  values <- sort(unique(if (is.array(x)) c(x) else x))
  factor(match(unclass(x), unclass(values)), seq_along(values), text(values))
}

# The combinations that occur, with the first factor varying fastest.
crossed <- function(factors) {
  Reduce(function(first, second) {
    pairs <- as.integer(first) + nlevels(first) * (as.double(second) - 1)
    rows <- match(sort(unique(pairs)), pairs)
    factor(match(pairs, pairs[rows]), seq_along(rows), make.unique(paste(first[rows], second[rows], sep = ":")))
  }, factors)
}

# fixest's a^b is a:b, and factor(a) would only pass a through text.
plain_labels <- function(x) {
  if (is_call_to(x, c("factor", "as.factor")) && length(x) == 2) {
    return(x[[2]])
  }
  if (!is_call_to(x, c("~", formula_operators))) {
    return(x)
  }
  if (is_call_to(x, "^") && !is.numeric(x[[3]])) x[[1]] <- quote(`:`)
  x[-1] <- lapply(as.list(x)[-1], plain_labels)
  x
}

label_frame <- function(formula, data) {
  refuse_varying_slopes(formula[[2]], data, environment(formula))
  # A frame's numbers are doubles, which may be too short for these.
  long <- Filter(function(x) inherits(x, "integer64"), sapply(all.vars(formula), look_up, data, environment(formula),
    simplify = FALSE
  ))
  quietly <- if (length(long)) suppressWarnings else identity
  frame <- quietly(evaluated_frame(formula, data, list(), na.action = stats::na.pass))
  for (name in intersect(names(long), names(frame))) frame[[name]] <- as_labels(long[[name]])
  frame
}

# The labels of the fitted rows get the same care as a factor's levels.
check_labels <- function(name, x) {
  if (all(is.na(x))) stop_data("Column '", name, "' is empty: every value is missing. Leave it out.")
  if (is.character(x) || is.factor(x)) {
    texts <- as.list(as.character(stats::na.omit(unique(x))))
    call_python("check_spelling", list(name = name, texts = texts, declared = is.factor(x)))
  }
}

checked_factors <- function(columns, text, check) {
  Map(check, names(columns), columns)
  lapply(columns, as_labels, text)
}

# A factor for each term of a one-sided formula, or of names. `read` makes the frame of a formula.
label_terms <- function(x, read, text = exact_text, check = check_labels) {
  formula <- as_label_formula(x)
  formula[[2]] <- plain_labels(formula[[2]])
  factors <- checked_factors(as.list(read(formula)), text, check)
  members <- attr(stats::terms(formula), "factors") > 0
  sapply(colnames(members), function(label) crossed(factors[members[, label]]), simplify = FALSE)
}

# A list of factors, from a one-sided formula, the names of columns, a vector or a table.
label_columns <- function(x, data, name, text = exact_text, check = check_labels) {
  if (names_columns(x)) {
    return(label_terms(x, function(formula) label_frame(formula, data), text, check))
  }
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  columns <- if (is.list(x)) as.list(x) else if (is.matrix(x)) asplit(x, 2) else list(x)
  if (is.null(names(columns))) names(columns) <- paste0(name, if (length(columns) > 1) seq_along(columns))
  checked_factors(columns, exact_text, check)
}

# Fixed effects may be several sets of labels; strata are one.
set_labels <- function(x, data, name) {
  columns <- label_columns(x, data, name)
  if (name == "absorb") columns else stats::setNames(list(crossed(columns)), paste(names(columns), collapse = ":"))
}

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

# The codes of new rows' levels in a fit's `absorb` or `strata`, which are NA for one that was not fitted.
new_codes <- function(set, newdata, name) {
  if (!names_columns(set$terms)) stop_unsupported("To predict new rows, give `", name, "` as a formula.")
  for (absent in setdiff(label_variables(set$terms), names(newdata))) stop_absent(absent, newdata)
  refuse_other_rows(set$sealed, newdata)
  codes <- function(text) {
    labels <- label_columns(set$terms, newdata, name, text, check = function(...) NULL)
    do.call(cbind, Map(function(own, known) match(as.character(own), known), labels, set$levels))
  }
  found <- codes(exact_text)
  # The levels of a factor, and those of an older fit, are as R writes numbers.
  if (anyNA(found)) found[is.na(found)] <- codes(as.character)[is.na(found)]
  found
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

# Python plans every effect. For that, R describes the model's variables, and builds the design at other values of them
# when it is asked. The other half is siagg/_data/r_variables.py.

# Turns a variable x into the numbers that Python sees, and back. Levels go as their ranks, and times as plain numbers.
# `further` holds any values that it may be set to, beside its own.
variable_code <- function(name, x, further = NULL) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (is.null(x) || is.matrix(x)) x <- numeric() # a history that each row holds
  has_levels <- !is.numeric(x) && time_class(x) == "no times"
  known <- if (has_levels) unique(c(as.character(sort(unique(x))), as.character(further)))
  encode <- function(values) {
    if (has_levels) match(as.character(values), known) else as.double(like_the_fit(name, values, x[0]))
  }
  decode <- function(codes) {
    rows <- match(codes, encode(x))
    if (!anyNA(rows)) {
      return(x[rows])
    }
    if (has_levels) further[match(codes, encode(further))] else `attributes<-`(codes, attributes(unname(x[0])))
  }
  list(has_levels = has_levels, encode = encode, decode = decode)
}

# The classes of the model frame's columns that a variable feeds, by those columns' names.
columns_fed_by <- function(object, name) {
  fed <- vapply(variables_of(object$terms), function(call) name %in% all.vars(call), TRUE)
  fed[1] <- FALSE
  attr(object$terms, "dataClasses")[which(fed)]
}

terms_using <- function(object, names) {
  fed <- vapply(variables_of(object$terms), function(call) any(names %in% all.vars(call)), TRUE)
  attr(object$terms, "term.labels")[colSums(attr(object$terms, "factors")[fed, , drop = FALSE]) > 0]
}

# A variable's values in the order of a term that has a level for each, such as relevel(factor(x), "b"); or none.
coded_levels <- function(object, name, x) {
  fed <- names(columns_fed_by(object, name))
  coded <- Filter(Negate(is.null), object$xlevels[fed])
  values <- if (length(coded)) sort(unique(x))
  for (levels in coded) {
    if (length(levels) == length(values) && setequal(levels, as.character(values))) {
      return(values[match(levels, as.character(values))])
    }
  }
  if (any(grepl("^(as\\.)?factor\\(", fed))) values else x[0]
}

described_variable <- function(object, name, x) {
  is_matrix <- is.matrix(x) || is_sparse(x)
  code <- if (!is_matrix) variable_code(name, x)
  fed <- columns_fed_by(object, name)
  used_in <- terms_using(object, name)
  makes_levels <- grepl("[<>=!]=|[<>]|%in%", names(fed)) | fed %in% c("factor", "ordered", "logical", "character")
  is_bare <- length(fed) == 1 && identical(used_in, name) && !name %in% all.vars(object$call$offset)
  list(
    values = if (!is_matrix) as_doubles(code$encode(x)),
    has_levels = isTRUE(code$has_levels),
    holds_times = time_class(x) != "no times",
    coded_levels = as_doubles(if (is_matrix) numeric() else code$encode(coded_levels(object, name, x))),
    is_cut = any(makes_levels) || name %in% object$whole_column$steps,
    is_a_term = name %in% used_in,
    is_one_column = is_bare && is.numeric(x) && !is_matrix,
    sealed_term = if (length(sealed <- sealed_terms(object, name))) sealed[1],
    defines_strata = name %in% label_variables(object$strata$terms)
  )
}

# `frame` holds the variables at the fitted rows, and `at` any further values of them.
described_model <- function(object, frame, at = NULL) {
  fitted <- seq_len(nrow(frame))
  frame <- with_earlier_rows(object, frame)
  decoded <- function(name, codes) variable_code(name, frame[[name]], if (is.list(at)) at[[name]])$decode(codes)
  design <- function(values) {
    for (name in names(values)) frame <- with_value(frame, name, decoded(name, values[[name]]))
    idle <- setdiff(attr(object$terms, "term.labels"), terms_using(object, names(values)))
    at_fitted <- if (length(fitted) < nrow(frame)) frame[fitted, , drop = FALSE] else frame
    c(scenario(object, at_fitted, as.list(frame)[names(values)]), list(idle_terms = as.list(idle)))
  }
  formatted <- function(name, code) {
    value <- decoded(name, code)
    as.character(if (is.double(value) && !is.object(value)) signif(value, 4) else value)
  }
  acting <- setdiff(names(frame), ordering_variables(object))
  list(
    variables = sapply(acting, function(name) described_variable(object, name, frame[[name]]), simplify = FALSE),
    design = for_python(design), formatted = for_python(formatted), earlier_rows = nrow(frame) - length(fitted)
  )
}

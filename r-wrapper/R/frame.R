# From the terms and the data to a model frame and its matrices.

# The names that an expression looks up: not those of a list's fields, nor of a function's own arguments.
free_names <- function(expression) {
  found <- suppressWarnings(codetools::findGlobals(as.function(list(expression), baseenv()), merge = FALSE)$variables)
  found[order(match(found, all.vars(expression)))]
}

as_data <- function(data) {
  if (is_sparse(data)) stop_data("Name a sparse matrix in the formula, as in y ~ x with `data = list(x = x, y = y)`.")
  if (stats::is.ts(data) || (is.object(data) && !is.list(data) && !is.environment(data))) {
    return(as.data.frame(data))
  }
  if (is.array(data)) stop_data("`data` must be a data frame, not a matrix.")
  data
}

look_up <- function(name, data, environment) {
  if (is.environment(data)) get0(name, data) else if (name %in% names(data)) data[[name]] else get0(name, environment)
}

# The data with whole numbers as doubles wherever they could overflow, and times in classes that a frame can hold.
with_safe_numbers <- function(data, formula, sparse) {
  variables <- variables_of(stats::terms(formula))
  in_calls <- unlist(lapply(Filter(is.call, variables), all.vars))
  safe <- function(name) {
    x <- look_up(name, data, environment(formula))
    if (inherits(x, "integer64")) {
      bit64::as.double.integer64(x)
    } else if (name %in% names(sparse)) {
      row_numbers(sparse[[name]])
    } else if (inherits(x, "POSIXlt")) {
      as.POSIXct(x)
    } else if (is.integer(x) && !is.object(x) && name %in% in_calls) {
      x + 0
    }
  }
  changed <- Filter(Negate(is.null), sapply(all.vars(formula), safe, simplify = FALSE))
  own <- if (!is.environment(data)) intersect(names(changed), names(data))
  if (length(own)) data[own] <- changed[own]
  outer <- list2env(
    changed[setdiff(names(changed), own)], parent = if (is.environment(data)) data else environment(formula)
  )
  list(data = if (is.environment(data)) outer else data, environment = outer)
}

# A file with a title row is read as `one_column`, which new rows may well be.
stop_absent <- function(name, data, one_column = length(data) == 1) {
  near <- grep(name, names(data), fixed = TRUE, value = TRUE)
  hint <- if (any(grepl("^(X|\u00ef)?[.]*sep[.=]", names(data)))) {
    " The file's first line names its separator: read it with that `sep`, and with `skip = 1`."
  } else if (length(near)) {
    paste0(" There is '", near[1], "': the names may be padded, or the file read with the wrong `sep`.")
  } else if (any(grepl("^X(\\.\\d+)?$", names(data))) || one_column) {
    " A title row may have been taken for the header: read the file with `skip`."
  }
  stop_data("The data has no column '", name, "'.", hint)
}

# Names the column that made model.frame() fail, where that can be told.
explain_failure <- function(error, formula, data) {
  if (grepl("\\(S4\\)|Matrix\"", conditionMessage(error))) stop_inside_call()
  for (name in all.vars(formula)) {
    value <- look_up(name, data, environment(formula))
    absent <- is.null(value) || is.function(value)
    if (absent && grepl(paste0("'", name, "'"), conditionMessage(error), fixed = TRUE)) stop_absent(name, data)
    if (is.character(value) && name %in% names(data)) check_text(name, stats::na.omit(value))
  }
  stop_data(conditionMessage(error))
}

# `formula` may be terms, and `extras` holds the values of weights, subset and the like.
evaluated_frame <- function(formula, data, extras, ...) {
  sparse <- sparse_variables(formula, data)
  safe <- with_safe_numbers(data, formula, sparse)
  original <- environment(formula)
  environment(formula) <- safe$environment
  request <- as.call(c(quote(stats::model.frame), quote(formula), data = quote(safe$data), extras, list(...)))
  frame <- tryCatch(eval(request), error = function(error) explain_failure(error, formula, data))
  environment(attr(frame, "terms")) <- original
  attr(frame, "sparse") <- sparse
  frame
}

# As for lm(), an argument such as `weights` is looked for in the data and then where the formula was written. A
# function that passes on its own argument is served too.
per_row_values <- function(expressions, data, formula, caller) {
  values <- Map(function(name, expression) {
    value <- tryCatch(eval(expression, data, environment(formula)), error = identity)
    if (is.function(value) || inherits(value, "error")) {
      value <- tryCatch(eval(expression, data, caller), error = function(e) stop_data(conditionMessage(e)))
    }
    if (name == "status" && (is.character(value) || is.factor(value))) {
      stop_data("`status` holds labels. Say which is the event, as in status == \"", value[1], "\".")
    }
    if (is.null(value) || name %in% c("subset", "groups")) value else as_numbers(name, value)
  }, names(expressions), expressions)
  Filter(Negate(is.null), values)
}

as_numbers <- function(name, value) {
  if (!is.numeric(value) && !is.logical(value)) {
    stop_data("`", name, "` must be numbers, and it is of class ", class(value)[1], ".")
  }
  if (inherits(value, "integer64")) bit64::as.double.integer64(value) else value + 0
}

levels_of <- function(column) if (is.factor(column)) levels(column) else unique(column)

check_text <- function(name, column) {
  call_python("check_factor", list(
    name = name, levels = as.list(levels_of(column)), rows = length(column), declared = is.factor(column),
    remedy = "If it really is a factor, write factor(...) around it."
  ))
}

check_factor <- function(name, column) {
  count <- length(levels_of(column))
  if (count < 2) stop_data("Column '", name, "' has only one level in the rows that are fitted. Leave it out.")
  # A factor that the formula makes is the user's word that it is one.
  if (!grepl("^[[:alnum:]._:]+\\(.*\\)$", name)) check_text(name, column)
  call_python("check_levels", list(name = name, levels = count))
}

check_frame <- function(frame, terms, data) {
  if (!nrow(frame)) {
    for (name in intersect(all.vars(stats::terms(frame)), names(data))) {
      if (all(is.na(data[[name]]))) stop_data("Column '", name, "' is empty: every value is missing. Leave it out.")
    }
    stop_data("Too few rows: there are no complete ones.")
  }
  classes <- attr(terms, "dataClasses")
  for (name in names(classes)[-1]) {
    if (classes[[name]] %in% c("character", "factor", "ordered")) check_factor(name, frame[[name]])
  }
  for (k in attr(terms, "offset")) as_numbers("offset", frame[[names(classes)[k]]])
}

# The model's terms, with what the frame learnt of their variables.
learnt_terms <- function(terms, frame) {
  whole <- stats::terms(frame)
  place <- match(vapply(variables_of(terms), deparse1, ""), vapply(variables_of(whole), deparse1, ""))
  structure(terms, predvars = attr(whole, "predvars")[c(1, place + 1)], dataClasses = attr(whole, "dataClasses")[place])
}

model_frame <- function(model, data, extras, on_missing) {
  # na.omit() copies the whole frame even when it drops nothing.
  if_needed <- function(frame) if (anyNA(frame)) match.fun(on_missing)(frame) else frame
  frame <- evaluated_frame(model$for_frame, data, extras, na.action = if_needed, drop.unused.levels = TRUE)
  check_frame(frame, learnt_terms(model$terms, frame), data)
  frame
}

coded <- function(terms, frame, contrasts) {
  matrix <- stats::model.matrix(stats::delete.response(terms), frame, contrasts)
  dimnames(matrix) <- list(NULL, colnames(matrix))
  attr(matrix, "sparse") <- attr(frame, "sparse")
  matrix
}

# The columns of the index and the linear ones, each with their names and terms, as Python takes them.
split_columns <- function(matrix, terms, in_index) {
  term <- attr(matrix, "assign")
  lapply(list(exog = which(in_index), exog_linear = which(!in_index)), function(chosen) {
    columns <- which(term %in% chosen)
    labels <- attr(terms, "term.labels")
    if (length(columns) && length(attr(matrix, "sparse"))) {
      whole <- with_sparse_columns(matrix, terms, columns)
      return(list(
        values = as_sparse_doubles(whole$matrix), names = as.list(colnames(whole$matrix)),
        terms = as.list(labels[whole$term])
      ))
    }
    list(
      values = as_doubles(matrix, columns), names = as.list(colnames(matrix)[columns]),
      terms = as.list(labels[term[columns]])
    )
  })
}

checked_labels <- function(name, y, binomial) {
  if (!binomial) call_python("check_response", list(name = name, levels = as.list(levels(y))))
  if (binomial && nlevels(y) > 2) {
    check_factor(name, as.character(y))
    stop_data("A binomial response needs two levels, and '", name, "' has ", nlevels(y), ".")
  }
  y
}

# The response as numbers, and the weights: a binomial one may be a factor, or successes and failures.
response_and_weights <- function(frame, family) {
  y <- frame[[1]]
  weights <- stats::model.weights(frame)
  event <- NULL
  binomial <- family$family %in% c("binomial", "quasibinomial")
  if (inherits(y, "Surv")) {
    return(c(survival_times(y, frame), list(weights = weights)))
  }
  if (is.character(y) || is.factor(y)) {
    y <- checked_labels(names(frame)[1], as.factor(y), binomial)
    event <- levels(y)[nlevels(y)]
    y <- as.integer(y) - 1
  } else if (binomial && NCOL(y) == 2) {
    if (any(y < 0, na.rm = TRUE)) stop_data("The counts of successes and failures cannot be negative.")
    trials <- rowSums(y)
    weights <- trials * if (is.null(weights)) 1 else weights
    y <- ifelse(trials > 0, y[, 1] / trials, 0)
  }
  if (NCOL(y) != 1) stop_data("The response must be one column, and it has ", NCOL(y), ".")
  if (is.complex(y)) stop_data("The response holds complex numbers.")
  list(y = as.double(y), weights = weights, event = event, status = frame[["(status)"]], entry = frame[["(entry)"]])
}

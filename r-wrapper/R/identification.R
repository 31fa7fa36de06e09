# What Python needs to tell whether a change of some variables has an effect that the data identify.

# How a variable moves from `before` to `after`. Its levels go as their codes.
variable_shift <- function(object, name, seen, before, after) {
  of_levels <- is.character(seen) || is.factor(seen) || is_coded_by_level(columns_fed_by(object, name))
  coded <- function(x) if (of_levels) match(as.character(x), unique(as.character(seen))) else x
  c(lapply(list(seen = seen, before = before, after = after), function(x) as_doubles(coded(x))), of_levels = of_levels)
}

# A function of the names of some variables and of two frames between which those differ. It gives the `check` of
# average(), or NULL if the fit leaves no room for an unidentified effect. `frame` holds the fitted variables.
identification_check <- function(object, frame) {
  found <- call_python("room_for_unidentified", object = object)
  fitted <- if (found$has_left_out) scenario(object, frame)
  function(names, before, after) {
    names <- Filter(function(name) is.null(dim(frame[[name]])), names)
    if (found$possible && length(names)) {
      shift <- function(name) variable_shift(object, name, frame[[name]], before[[name]], after[[name]])
      list(shifts = lapply(names, shift), fitted = fitted)
    }
  }
}

why_unknown <- function(object, name) {
  if (is_sealed(object, name)) {
    call_python("why_only_fitted_rows", list(term = sealed_terms(object, name)[1]))
  } else {
    call_python("why_unknown", list(name = name), object)
  }
}
